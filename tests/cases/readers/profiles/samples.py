"""Small profiles whose right reading is known from how they are made."""

import math
from datetime import datetime, timedelta

SUN = [round(max(math.sin(math.pi * (hour - 5.5) / 12), 0), 3) for hour in range(24)]
SHARES = [share / max(SUN) for share in SUN]  # of a file in W or W/m2
ISO = "%Y-%m-%d %H:%M"


def times(start, count, minutes=60):
    first = datetime.fromisoformat(start)
    return [first + timedelta(minutes=minutes * at) for at in range(count)]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def stamped(header, stamps, value, form=ISO):
    return table(header, [(f"{stamp:{form}}", value(stamp)) for stamp in stamps])


def load(start, count, minutes=60, header="time,load"):
    return stamped(header, times(start, count, minutes), lambda _: 0.5)


def sun(time):
    return SUN[time.hour]


def sun_of_the_day(time):
    """Differs from each day to the next, whatever the year."""
    return round(SUN[time.hour] * (0.4 + time.month / 40 + time.day / 200), 6)
