"""Sets of instance numbers, held as ranges so that their size does not matter."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    """A set of integers. Iterating gives its ranges in order, and `len` counts its integers."""

    def __init__(self, ranges: Iterable[range] = ()) -> None:
        # Sorted as start, stop, start, stop... An odd position is therefore inside a range.
        self._bounds: list[int] = []
        self._size = 0
        for span in ranges:
            self.add(span)

    def __iter__(self) -> Iterator[range]:
        bounds = self._bounds
        return (range(bounds[i], bounds[i + 1]) for i in range(0, len(bounds), 2))

    def __len__(self) -> int:
        return self._size

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._bounds, number) % 2 == 1

    def within(self, span: range) -> list[range]:
        """Return the members that lie in `span`."""
        if not span:
            return []
        low, high = bisect_right(self._bounds, span.start), bisect_left(self._bounds, span.stop)
        bounds = self._bounds[low:high]
        if low % 2 == 1:
            bounds.insert(0, span.start)
        if high % 2 == 1:
            bounds.append(span.stop)
        return list(map(range, bounds[::2], bounds[1::2]))

    def add(self, span: range) -> None:
        self._size += len(span) - sum(map(len, self.within(span)))
        self._set(span, member=True)

    def remove(self, span: range) -> None:
        self._size -= sum(map(len, self.within(span)))
        self._set(span, member=False)

    def without(self, other: Iterable[range]) -> "Ranges":
        """Return a copy from which the ranges in `other` are removed."""
        rest = Ranges(self)
        for span in other:
            rest.remove(span)
        return rest

    def _set(self, span: range, member: bool) -> None:
        """Make every number in `span` a member, or make none of them one."""
        if not span:
            return
        low, high = bisect_left(self._bounds, span.start), bisect_right(self._bounds, span.stop)
        member_before, member_after = low % 2 == 1, high % 2 == 1
        # A bound is needed only where membership changes.
        bounds = []
        if member_before != member:
            bounds.append(span.start)
        if member_after != member:
            bounds.append(span.stop)
        self._bounds[low:high] = bounds
