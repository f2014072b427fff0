"""Ghosh and Lin's mean count and its scores, by plain loops over times and rows."""

from collections import defaultdict


def curve(rows, end, jackknife=False):
    """The mean count and time alive at `end`, and each unit's score for either.

    Rows are dicts of unit, start, stop, y, died and w, from time 0.
    """
    times = sorted({row["stop"] for row in rows if row["stop"] <= end} | {end})
    alive, mean, area, before, steps = 1.0, 0.0, 0.0, 0, []
    for time in times:
        area += alive * (time - before)
        sums = defaultdict(lambda: [0.0, 0.0, 0.0])
        for row in rows:
            if row["start"] < time <= row["stop"]:
                now = row["stop"] == time
                for place, value in enumerate([1, now * row["y"], now * row["died"]]):
                    sums[row["unit"]][place] += row["w"] * value
        at_risk, events, deaths = (sum(own[k] for own in sums.values()) for k in range(3))
        if at_risk:
            mean += alive * events / at_risk
            steps.append((alive, mean, area, sums, at_risk, events / at_risk, deaths / at_risk))
            alive *= 1 - deaths / at_risk
        before = time
    of_mean, of_area = defaultdict(float), defaultdict(float)
    for was_alive, mean_then, area_then, sums, at_risk, rate, hazard in steps:
        for unit, (own, events, deaths) in sums.items():
            others = at_risk - own if jackknife else at_risk
            if others > 1e-9:
                dying = (deaths - own * hazard) / others
                of_mean[unit] += was_alive * (events - own * rate) / others
                of_mean[unit] -= (mean - mean_then) * dying
                of_area[unit] -= (area - area_then) * dying
    return mean, area, of_mean, of_area
