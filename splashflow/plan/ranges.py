"""Sets of instance numbers, held as ranges so that their size does not matter."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    def __init__(self, ranges: Iterable[range] = ()) -> None:
        self._bounds: list[int] = []  # start, stop, start, stop, ...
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
        """The members that lie in `span`."""
        if not span:
            return []
        low, high = bisect_right(self._bounds, span.start), bisect_left(self._bounds, span.stop)
        bounds = [span.start] * (low % 2) + self._bounds[low:high] + [span.stop] * (high % 2)
        return list(map(range, bounds[::2], bounds[1::2]))

    def add(self, span: range) -> None:
        self._size += len(span) - sum(map(len, self.within(span)))
        self._set(span, member=True)

    def remove(self, span: range) -> None:
        self._size -= sum(map(len, self.within(span)))
        self._set(span, member=False)

    def without(self, other: Iterable[range]) -> "Ranges":
        rest = Ranges(self)
        for span in other:
            rest.remove(span)
        return rest

    def _set(self, span: range, member: bool) -> None:
        if span:
            low, high = bisect_left(self._bounds, span.start), bisect_right(self._bounds, span.stop)
            ends = ((low, span.start), (high, span.stop))
            self._bounds[low:high] = [bound for place, bound in ends if place % 2 != member]
