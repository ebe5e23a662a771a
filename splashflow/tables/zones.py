"""Time zones. A field that declares one is held in UTC, and is local time only in its file."""

from datetime import UTC, datetime, timedelta

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.duration import zone
from splashflow.tables.columns import DATETIME, Column

_QUARTER_HOUR = "M8[15m]"


def offsets(moments: Column, name: str) -> Column:
    """What the local clock is ahead of UTC. Clocks change only on a quarter of an hour."""
    quarters, places = np.unique(moments.astype(_QUARTER_HOUR), return_inverse=True)
    each = [
        moment.replace(tzinfo=UTC).astimezone(zone(name)).utcoffset() if moment else timedelta()
        for moment in quarters.astype(DATETIME).tolist()
    ]
    return np.array(each, dtype="m8[us]")[places]


def from_wall(walls: Column, name: str) -> Column:
    """For a grid: a time that the clock skips is taken as the moment after the change."""
    ahead = [
        wall.replace(tzinfo=zone(name)).utcoffset() for wall in walls.astype(DATETIME).tolist()
    ]
    moments: Column = walls.astype(DATETIME) - np.array(ahead, dtype="m8[us]")
    return moments


def to_utc(moment: datetime, name: str, previous: datetime | None) -> datetime:
    """When the clock goes back and a time comes twice, the row before says which this is."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC).replace(tzinfo=None)
    first, second = (to_utc(moment.replace(tzinfo=zone(name), fold=n), name, None) for n in (0, 1))
    if first > second:
        raise invalid(
            f"there is no {moment} in {name}: the clock went forward", "check the time zone"
        )
    return second if previous is not None and first <= previous < second else first
