"""Exposure to others by its definition: a loop over every pair of rows."""

import math


def exposure(frame, tie, *, recent=7, decay=math.inf, delay=0, per="count", fill=0.0):
    """`tie(row, other)` is the weight of the other subject's row for this one."""
    rows = frame.to_dicts()
    found = []
    for row in rows:
        terms = []
        for other in rows:
            age = row["time"] - delay - other["time"]
            if other["id"] == row["id"] or age <= 0 or other["y"] is None:
                continue
            log = 0.0 if age <= recent else -decay * (age - recent)
            if (weight := tie(row, other)) > 0 and log > -math.inf:
                terms.append((weight, log, other["y"]))
        top = max((log for _, log, _ in terms), default=0.0) if per == "rate" else 0.0
        weights = [(weight * math.exp(log - top), y) for weight, log, y in terms]
        total = math.fsum(weight * y for weight, y in weights)
        if per == "rate":
            total = total / math.fsum(weight for weight, _ in weights) if terms else fill
        found.append(total)
    return found


def same_home(row, other):
    return row["home"] is not None and row["home"] == other["home"]


def within_radius(radius, kernel=lambda distance: 1.0, distance=math.dist):
    def tie(row, other):
        here, there = (row["u"], row["v"]), (other["u"], other["v"])
        if None in (*here, *there) or distance(here, there) > radius:
            return 0
        return kernel(distance(here, there))

    return tie


def haversine(here, there):
    lat, lon, other_lat, other_lon = map(math.radians, (*here, *there))
    across = math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(math.sin((lat - other_lat) / 2) ** 2 + across))


def listed(contacts):
    pairs = contacts.to_dicts()

    def tie(row, other):
        weights = [
            pair.get("weight", 1)
            for pair in pairs
            if (pair["id"], pair["contact"]) == (row["id"], other["id"])
            and (pair.get("start") is None or pair["start"] <= other["time"])
            and (pair.get("end") is None or other["time"] <= pair["end"])
        ]
        return sum(weights) if "weight" in contacts else bool(weights)

    return tie
