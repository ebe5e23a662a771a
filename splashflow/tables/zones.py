"""Convert between UTC and local time.

A field that declares a time zone is held in UTC, and is in local time only in its file.
"""

from datetime import UTC, datetime, timedelta

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.duration import zone
from splashflow.tables.columns import DATETIME, Column

_QUARTER_HOUR = "M8[15m]"


def offsets(moments: Column, name: str) -> Column:
    """Return how far the named zone's clock is ahead of UTC at each moment."""
    # Clocks change only on a quarter of an hour, so one look-up serves each quarter.
    quarters, indices = np.unique(moments.astype(_QUARTER_HOUR), return_inverse=True)
    quarter_offsets = [
        moment.replace(tzinfo=UTC).astimezone(zone(name)).utcoffset() if moment else timedelta()
        for moment in quarters.astype(DATETIME).tolist()
    ]
    return np.array(quarter_offsets, dtype="m8[us]")[indices]


def from_local(local_times: Column, name: str) -> Column:
    """Convert the local times of a grid to UTC.

    A time that the clock skips is taken as the moment after the change.
    """
    ahead = [
        local.replace(tzinfo=zone(name)).utcoffset()
        for local in local_times.astype(DATETIME).tolist()
    ]
    moments: Column = local_times.astype(DATETIME) - np.array(ahead, dtype="m8[us]")
    return moments


def to_utc(moment: datetime, name: str, previous: datetime | None) -> datetime:
    """Convert a time that was read from a file to UTC.

    When the clock goes back, a local time occurs twice. `previous`, the UTC time of the row before,
    then says which is meant.
    """
    if moment.tzinfo is not None:
        return moment.astimezone(UTC).replace(tzinfo=None)
    first, second = (to_utc(moment.replace(tzinfo=zone(name), fold=n), name, None) for n in (0, 1))
    if first > second:
        raise invalid(
            f"there is no {moment} in {name}: the clock went forward", "check the time zone"
        )
    return second if previous is not None and first <= previous < second else first
