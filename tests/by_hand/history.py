"""History columns by their definitions. `seen` maps one subject's observed steps to values."""

import math


def lag(seen, t, k=1, fill=None):
    return seen.get(t - k, fill)


def _log_weights(seen, t, recent, decay):
    logs = {s: 0.0 if t - s <= recent else -decay * (t - s - recent) for s in seen if s < t}
    return {s: log for s, log in logs.items() if log > -math.inf}


def count(seen, t, recent=0, decay=0.0):
    return sum(math.exp(log) * seen[s] for s, log in _log_weights(seen, t, recent, decay).items())


def rate(seen, t, recent=0, decay=0.0, fill=0.0):
    logs = _log_weights(seen, t, recent, decay)
    if not logs:
        return fill
    weights = {s: math.exp(log - max(logs.values())) for s, log in logs.items()}
    return sum(weight * seen[s] for s, weight in weights.items()) / sum(weights.values())


def since(seen, t):
    events = [s for s in seen if s < t and seen[s]]
    return t - max(events) if events else None


def at_risk(seen, t, clear=3, unobserved="clear"):
    if t not in seen:
        return False
    events = [s for s in seen if s < t and seen[s]]
    if not events:
        return True
    if unobserved == "clear":
        return t - max(events) > clear
    starts = range(max(events) + 1, t - clear + 1)
    return any(all(s + k in seen for k in range(clear)) for s in starts)


def onset(seen, t, **options):
    return int(bool(seen[t]) and at_risk(seen, t, **options)) if t in seen else None


def episode(seen, t, **options):
    return sum(onset(seen, s, **options) for s in seen if s <= t)
