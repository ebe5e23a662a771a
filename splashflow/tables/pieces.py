"""Tables that are too large for memory, as a sequence of pieces with some of the rows each.

A `LargeTable` keeps its pieces in a file. It is also a mapping of names to columns, so code that
knows nothing of pieces still works, and pays for each column that it asks for with memory.
"""

import itertools
import os
import tempfile
import weakref
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.tables.table import Column, Table

ROWS = 200_000
"""About how many rows are worked on at once. A table with no more than these is held in memory."""
_MOST_THREADS = 4
_TEXTS = ".texts"

T = TypeVar("T")
U = TypeVar("U")


class Coded(NamedTuple):
    """A column of text, held as each row's index into `texts`. A text may occur there twice."""

    codes: NDArray[np.integer]
    texts: Column


Piece = Mapping[str, Column | Coded]


def coded(column: Column | Coded) -> Column | Coded:
    """Return a column of text with each run of equal cells stored once, and any other as it is."""
    if isinstance(column, Coded) or column.dtype.kind != "U":
        return column
    starts = np.ones(len(column), dtype=bool)
    starts[1:] = column[1:] != column[:-1]
    return Coded(np.cumsum(starts, dtype=np.int32) - 1, column[starts])


def expanded(column: Column | Coded) -> Column:
    return column.texts[column.codes] if isinstance(column, Coded) else column


def as_table(piece: Piece) -> Table:
    return {name: expanded(column) for name, column in piece.items()}


def row_count(piece: Piece) -> int:
    column = next(iter(piece.values()))
    return len(column.codes if isinstance(column, Coded) else column)


def joined(pieces: Sequence[Piece]) -> Table:
    """Return one or more pieces as a single table."""
    return {name: np.concatenate([expanded(p[name]) for p in pieces]) for name in pieces[0]}


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Yield a function's result for each item, in order. Threads work a few items ahead."""
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[U]] = deque()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


class LargeTable(Mapping[str, Column]):
    """A table in an .npz file, which has the array "3/0" for the first field of the fourth piece.

    `file` is a path, or else a temporary file that goes when the table does. Raises what `zipfile`
    does if the file is absent or cut short.
    """

    def __init__(self, file: Path | IO[bytes], names: Sequence[str]) -> None:
        self._file = file
        self._names = list(names)
        self._columns: Table = {}
        """Those that have been asked for whole, which a caller may do many times."""
        with zipfile.ZipFile(file) as archive:
            self._piece_count = sum(name.endswith("/0.npy") for name in archive.namelist())

        if not isinstance(file, Path):
            weakref.finalize(self, file.close)

    def opened(self) -> AbstractContextManager[IO[bytes]]:
        """Return its file, to be read from the start."""
        if isinstance(self._file, Path):
            return self._file.open("rb")
        self._file.seek(0)
        return nullcontext(self._file)

    def pieces(self, names: Iterable[str] | None = None) -> Iterator[Piece]:
        """Yield the pieces in order, with all the fields or with just these."""
        indices = {name: self._names.index(name) for name in names or self._names}
        try:
            with zipfile.ZipFile(self._file) as archive:
                for number in range(self._piece_count):
                    yield {name: _load(archive, f"{number}/{i}") for name, i in indices.items()}
        except (zipfile.BadZipFile, ValueError):
            remedy = "run the experiment afresh in another folder with --out"
            raise invalid(f"the kept table {self._file} is damaged", remedy) from None

    def tables(self, names: Iterable[str] | None = None) -> Iterator[Table]:
        """Yield the pieces as ordinary tables."""
        return map(as_table, self.pieces(names))

    def __getitem__(self, name: str) -> Column:
        if name not in self:
            raise KeyError(name)
        if name not in self._columns:
            self._columns |= joined(list(self.pieces([name])))
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __or__(self, other: Table) -> Table:
        return {**self, **other}

    def __ror__(self, other: Table) -> Table:
        return {**other, **self}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def collect(pieces: Iterable[Piece]) -> Table:
    """Return one or more pieces as a table: in memory if they are few rows, or else a `LargeTable`."""
    remaining, first, count = iter(pieces), [], 0
    for piece in remaining:
        first.append(piece)
        count += row_count(piece)
        if count > ROWS:
            break
    else:
        return joined(first)
    file = tempfile.TemporaryFile()  # noqa: SIM115 - the table owns it
    with zipfile.ZipFile(file, "w") as archive:
        for number, piece in enumerate(itertools.chain(first, remaining)):
            for index, column in enumerate(piece.values()):
                _save(archive, f"{number}/{index}", coded(column))
    return cast(Table, LargeTable(file, list(first[0])))


def pieces_of(table: Mapping[str, Column]) -> Iterator[Piece]:
    """Yield the pieces of a table of either kind."""
    return table.pieces() if isinstance(table, LargeTable) else iter([table])


def are_equal(table: Table, other: Table) -> bool:
    """Return whether two tables that were cut alike have the same values, missing ones included."""
    for piece, other_piece in itertools.zip_longest(pieces_of(table), pieces_of(other)):
        if piece is None or other_piece is None:
            return False
        for name, column in as_table(piece).items():
            has_nan = column.dtype.kind in "fM"
            if not np.array_equal(column, expanded(other_piece[name]), equal_nan=has_nan):
                return False
    return True


def _save(archive: zipfile.ZipFile, name: str, column: Column | Coded) -> None:
    if isinstance(column, Coded):
        _save(archive, name, column.codes)
        _save(archive, name + _TEXTS, column.texts)
        return
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.save(member, column)


def _load(archive: zipfile.ZipFile, name: str) -> Column | Coded:
    with archive.open(f"{name}.npy") as member:
        column: Column = np.lib.format.read_array(member)
    if f"{name}{_TEXTS}.npy" in archive.NameToInfo:
        return Coded(column, expanded(_load(archive, name + _TEXTS)))
    return column
