"""Lay out a workflow's diagram: a box for each actor and an arrow for each link, left to right.

A loop's actors have columns of their own inside a frame, and its links with a lag run back below them.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from splashflow.plan.outline import ActorOutline, LinkOutline, LoopOutline, Outline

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
_FRAME_PADDING = 38
_FRAME_HEADING = 24
_BACK_LANE = 26
_TURNS = (14, 20, 26)
"""How far beside a box the links that lead back turn, one after another."""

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
class Frame:
    """The rectangle around a loop's actors, placed by its top left corner."""

    loop: LoopOutline
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Diagram:
    """The boxes and arrows of a workflow, and the size of the whole picture."""

    boxes: list[Box]
    arrows: list[Arrow]
    frames: list[Frame]
    width: float
    height: float


def depths(names: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, int]:
    """Return the length of the longest path to each name, along (source, target) links.

    If there is a cycle, the names are numbered in the order given.
    """
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from(link for link in links if link[0] in graph and link[1] in graph)
    if not nx.is_directed_acyclic_graph(graph):
        return {name: index for index, name in enumerate(names)}
    generations = enumerate(nx.topological_generations(graph))
    return {name: depth for depth, generation in generations for name in generation}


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
    def loop(self) -> str | None:
        return self.boxes[0].actor.loop

    @property
    def height(self) -> float:
        """The height of all rows, with a gap for each."""
        rows = len(self.boxes) + len(self.lanes)
        return sum(box.height for box in self.boxes) + _ROW_GAP * rows


def diagram(outline: Outline) -> Diagram:
    """Place the actors in columns by their depth, and route the links between them."""
    columns = _columns(outline)
    height = max((column.height for column in columns), default=0)
    top = _FRAME_HEADING if outline.loops else 0
    boxes = {}
    waypoints: dict[int, list[Point]] = defaultdict(list)
    x: float = _MARGIN + (_FRAME_PADDING if columns and columns[0].loop else 0)
    for column in columns:
        width = max(box.width for box in column.boxes)
        y = top + (height - column.height + _ROW_GAP) / 2
        for box in column.boxes:
            boxes[box.actor.name] = Box(box.actor, box.responses, x, y, width, box.height)
            y += box.height + _ROW_GAP
        for index in column.lanes:
            waypoints[index] += [(x, y), (x + width, y)]
            y += _ROW_GAP
        x += width + _COLUMN_GAP
    bottom = top + height
    arrows = []
    mapper_numbers = itertools.count(1)
    back_lanes: Counter[str | None] = Counter()
    for index, link in enumerate(outline.links):
        number = next(mapper_numbers) if link.steps else None
        start, end = _ends(link, outline.links, boxes)
        if link.lag is None:
            arrows.append(_arrow(link, [start, *waypoints[index], end], number))
        else:
            loop = boxes[link.source].actor.loop
            arrows.append(_back_arrow(link, start, end, bottom, back_lanes[loop], number))
            back_lanes[loop] += 1
    frames = [
        _frame(loop, list(boxes.values()), bottom + _BACK_LANE * back_lanes[loop.name])
        for loop in outline.loops
        if any(actor.loop == loop.name for actor in outline.actors)  # A faulty one may have none.
    ]
    right = max([x - _COLUMN_GAP, *(frame.x + frame.width for frame in frames)])
    bottom = max([bottom, *(frame.y + frame.height + 1 for frame in frames)])
    return Diagram(list(boxes.values()), arrows, frames, right + _MARGIN, bottom)


def _columns(outline: Outline) -> list[_Column]:
    position = _column_numbers(outline)
    columns: dict[int, _Column] = defaultdict(lambda: _Column([], []))
    for actor in outline.actors:
        columns[position[actor.name]].boxes.append(_unplaced_box(actor, outline))
    for index, link in enumerate(outline.links):
        if link.lag is None:
            for passed in range(position[link.source] + 1, position[link.target]):
                columns[passed].lanes.append(index)
    return [columns[level] for level in sorted(columns)]


def _column_numbers(outline: Outline) -> dict[str, int]:
    """Return each actor's column. A loop is placed as a whole, and then its actors within it."""
    forward = [(link.source, link.target) for link in outline.links if link.lag is None]
    whole = {actor.name: actor.loop or actor.name for actor in outline.actors}
    between = [(whole[a], whole[b]) for a, b in forward if whole[a] != whole[b]]
    outer = depths(list(dict.fromkeys(whole.values())), between)
    inner = depths(list(whole), [(a, b) for a, b in forward if whole[a] == whole[b]])
    places = {a.name: (outer[whole[a.name]], a.loop or "", inner[a.name]) for a in outline.actors}
    numbers = {place: number for number, place in enumerate(sorted(set(places.values())))}
    return {name: numbers[place] for name, place in places.items()}


def _frame(loop: LoopOutline, boxes: Sequence[Box], bottom: float) -> Frame:
    members = [box for box in boxes if box.actor.loop == loop.name]
    left = min(box.x for box in members) - _FRAME_PADDING
    right = max(box.x + box.width for box in members) + _FRAME_PADDING
    return Frame(loop, left, 1, right - left, bottom)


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


def _ends(
    link: LinkOutline, links: Sequence[LinkOutline], boxes: dict[str, Box]
) -> tuple[Point, Point]:
    """Return where a link leaves its source, and where it meets its target."""
    source, target = boxes[link.source], boxes[link.target]
    # Links meet a box in the order of their other ends, so that they do not cross beside it.
    leaving = [other for other in links if other.source == link.source]
    leaving.sort(key=lambda other: (other.lag is not None, boxes[other.target].y))
    arriving = [other for other in links if other.target == link.target]
    arriving.sort(key=lambda other: (other.lag is not None, boxes[other.source].y))
    start = (source.x + source.width, _attachment_y(source, link, leaving))
    return start, (target.x - _ARROW_TIP_GAP, _attachment_y(target, link, arriving))


def _back_arrow(
    link: LinkOutline, start: Point, end: Point, bottom: float, lane: int, number: int | None
) -> Arrow:
    """Return a link with a lag, which runs back in its own lane below the boxes."""
    turn, y = _TURNS[-1 - lane % len(_TURNS)], bottom + _BACK_LANE * lane + _MARGIN
    right, left = start[0] + turn, end[0] - turn
    path = f"M{start[0]:.0f},{start[1]:.0f} H{right:.0f} V{y:.0f} H{left:.0f} V{end[1]:.0f} H{end[0]:.0f}"
    return Arrow(link, path, (round((left + right) / 2), round(y)), number)


def _arrow(link: LinkOutline, points: list[Point], number: int | None) -> Arrow:
    start, segments = points[0], list(itertools.pairwise(points))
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
