"""Lay out a workflow's diagram: a box for each actor and an arrow for each link, left to right."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from splashflow.plan.outline import ActorOutline, LinkOutline, Outline

Point = tuple[float, float]

# Lengths are in pixels.
_BOX_HEIGHT = 54
_BOX_PADDING = 28
_LINE_HEIGHT = 17
_RESPONSES_PADDING = 4
_LETTER_WIDTH = 8.2
_COLUMN_GAP = 84
_ROW_GAP = 22
_MARGIN = 8
_ARROW_TIP_GAP = 2

_BOLD_WIDENING = 1.1
_LEAST_LETTERS = 15
_MOST_RESPONSES = 4


@dataclass(frozen=True)
class Box:
    """An actor's rectangle, placed by its top left corner."""

    actor: ActorOutline
    responses: list[str]
    """The lines that name the responses taken from the actor."""
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Arrow:
    """A link's curve."""

    link: LinkOutline
    path: str
    """The curve, as SVG path data."""
    middle: Point
    number: int | None
    """The number that labels the link's mapper, if it has one."""


@dataclass(frozen=True)
class Diagram:
    """The boxes and arrows of a workflow, and the size of the whole picture."""

    boxes: list[Box]
    arrows: list[Arrow]
    width: float
    height: float


def depths(names: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, int]:
    """Return the length of the longest path to each name, along (source, target) links.

    If there is a cycle, the names are numbered in the order given.
    """
    parents = {
        name: [source for source, target in links if target == name and source in names]
        for name in names
    }
    depth: dict[str, int] = {}
    try:
        for name in graphlib.TopologicalSorter(parents).static_order():
            depth[name] = max((depth[parent] + 1 for parent in parents[name]), default=0)
    except graphlib.CycleError:
        return {name: index for index, name in enumerate(names)}
    return depth


class _UnplacedBox(NamedTuple):
    """An actor's box, with the least width that its text needs."""

    actor: ActorOutline
    responses: list[str]
    width: float
    height: float


@dataclass(frozen=True)
class _Column:
    """The boxes at one depth, and below them a lane for each link that passes by."""

    boxes: list[_UnplacedBox]
    lanes: list[int]
    """The links, by their index in the outline. A lane keeps a link from crossing a box."""

    @property
    def height(self) -> float:
        """The height of all rows, with a gap for each."""
        rows = len(self.boxes) + len(self.lanes)
        return sum(box.height for box in self.boxes) + _ROW_GAP * rows


def diagram(outline: Outline) -> Diagram:
    """Place the actors in columns by their depth, and route the links between them."""
    columns = _columns(outline)
    height = max((column.height for column in columns), default=0)
    boxes = {}
    waypoints: dict[int, list[Point]] = defaultdict(list)
    x: float = _MARGIN
    for column in columns:
        width = max(box.width for box in column.boxes)
        y = (height - column.height + _ROW_GAP) / 2
        for box in column.boxes:
            boxes[box.actor.name] = Box(box.actor, box.responses, x, y, width, box.height)
            y += box.height + _ROW_GAP
        for index in column.lanes:
            waypoints[index] += [(x, y), (x + width, y)]
            y += _ROW_GAP
        x += width + _COLUMN_GAP
    arrows = []
    mapper_numbers = itertools.count(1)
    for index, link in enumerate(outline.links):
        number = next(mapper_numbers) if link.steps else None
        arrows.append(_arrow(link, outline.links, boxes, waypoints[index], number))
    return Diagram(list(boxes.values()), arrows, x - _COLUMN_GAP + _MARGIN, height)


def _columns(outline: Outline) -> list[_Column]:
    names = [actor.name for actor in outline.actors]
    depth = depths(names, [(link.source, link.target) for link in outline.links])
    columns: dict[int, _Column] = defaultdict(lambda: _Column([], []))
    for actor in outline.actors:
        columns[depth[actor.name]].boxes.append(_unplaced_box(actor, outline))
    for index, link in enumerate(outline.links):
        for passed in range(depth[link.source] + 1, depth[link.target]):
            columns[passed].lanes.append(index)
    return [columns[level] for level in sorted(columns)]


def _unplaced_box(actor: ActorOutline, outline: Outline) -> _UnplacedBox:
    lines = [name for name, response in outline.responses.items() if response.actor == actor.name]
    if len(lines) > _MOST_RESPONSES:
        named = _MOST_RESPONSES - 1
        lines = [*lines[:named], f"and {len(lines) - named} more"]
    letters = max(
        len(actor.name) * _BOLD_WIDENING, _LEAST_LETTERS, *(len(line) + 1 for line in lines)
    )
    height = _BOX_HEIGHT
    if lines:
        height += _LINE_HEIGHT * len(lines) + _RESPONSES_PADDING
    return _UnplacedBox(actor, lines, _BOX_PADDING + letters * _LETTER_WIDTH, height)


def _arrow(
    link: LinkOutline,
    links: Sequence[LinkOutline],
    boxes: dict[str, Box],
    waypoints: list[Point],
    number: int | None,
) -> Arrow:
    source, target = boxes[link.source], boxes[link.target]
    # Links meet a box in the order of their other ends, so that they do not cross beside it.
    leaving = [other for other in links if other.source == link.source]
    leaving.sort(key=lambda other: boxes[other.target].y)
    arriving = [other for other in links if other.target == link.target]
    arriving.sort(key=lambda other: boxes[other.source].y)
    start = (source.x + source.width, _attachment_y(source, link, leaving))
    end = (target.x - _ARROW_TIP_GAP, _attachment_y(target, link, arriving))
    segments = list(itertools.pairwise([start, *waypoints, end]))
    curves = " ".join(_curve(*segment) for segment in segments)
    (x0, y0), (x1, y1) = segments[len(segments) // 2]
    middle = (round((x0 + x1) / 2), round((y0 + y1) / 2))
    return Arrow(link, f"M{start[0]:.0f},{start[1]:.0f} {curves}", middle, number)


def _attachment_y(box: Box, link: LinkOutline, neighbours: list[LinkOutline]) -> float:
    """Return where a link meets a side of a box, when its neighbours are spread evenly along it."""
    return box.y + box.height * (neighbours.index(link) + 1) / (len(neighbours) + 1)


def _curve(start: Point, end: Point) -> str:
    """Return the SVG command for a Bézier curve that is level at both ends."""
    (x0, y0), (x1, y1) = start, end
    halfway = (x0 + x1) / 2
    return f"C{halfway:.0f},{y0:.0f} {halfway:.0f},{y1:.0f} {x1:.0f},{y1:.0f}"
