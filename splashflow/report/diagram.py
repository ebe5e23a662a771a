"""Where a workflow's actors and links lie in its diagram, from left to right."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from splashflow.plan.outline import ActorOutline, LinkOutline, Outline

_HEIGHT, _LINE, _GAP, _ROW_GAP, _MARGIN = 54, 17, 84, 22, 8
_LETTER = 8.2
_MOST_RESPONSES = 4


@dataclass(frozen=True)
class Box:
    actor: ActorOutline
    responses: list[str]
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Arrow:
    link: LinkOutline
    path: str
    middle: tuple[float, float]
    number: int | None
    """Of the mapper on it."""


@dataclass(frozen=True)
class Diagram:
    boxes: list[Box]
    arrows: list[Arrow]
    width: float
    height: float


def depths(names: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, int]:
    """The longest way to each from a source. In a cycle there is none, and they stand as they come."""
    needs = {name: [a for a, b in links if b == name and a in names] for name in names}
    found: dict[str, int] = {}
    try:
        for name in graphlib.TopologicalSorter(needs).static_order():
            found[name] = max((found[source] + 1 for source in needs[name]), default=0)
    except graphlib.CycleError:
        return {name: place for place, name in enumerate(names)}
    return found


def diagram(outline: Outline) -> Diagram:
    depth = depths([a.name for a in outline.actors], [(k.source, k.target) for k in outline.links])
    # A link that passes a column takes a lane in it, so that it crosses no box.
    columns: dict[int, list[ActorOutline | int]] = defaultdict(list)
    for actor in outline.actors:
        columns[depth[actor.name]].append(actor)
    for number, link in enumerate(outline.links):
        for passed in range(depth[link.source] + 1, depth[link.target]):
            columns[passed].append(number)
    sizes = {actor.name: _sized(actor, outline) for actor in outline.actors}
    heights = {
        place: [0 if isinstance(one, int) else sizes[one.name][2] for one in column]
        for place, column in columns.items()
    }
    tallest = max((sum(own) + _ROW_GAP * len(own) for own in heights.values()), default=0)
    boxes = {}
    lanes: dict[int, list[tuple[float, float]]] = defaultdict(list)
    x: float = _MARGIN
    for place, column in sorted(columns.items()):
        width = max(sizes[one.name][1] for one in column if not isinstance(one, int))
        y = (tallest - sum(heights[place]) - _ROW_GAP * (len(column) - 1)) / 2
        for one, height in zip(column, heights[place], strict=True):
            if isinstance(one, int):
                lanes[one] += [(x, y), (x + width, y)]
            else:
                boxes[one.name] = Box(one, sizes[one.name][0], x, y, width, height)
            y += height + _ROW_GAP
        x += width + _GAP
    numbers = itertools.count(1)
    arrows = [
        _arrow(link, outline.links, boxes, lanes[place], next(numbers) if link.steps else None)
        for place, link in enumerate(outline.links)
    ]
    return Diagram(list(boxes.values()), arrows, x - _GAP + _MARGIN, tallest)


def _sized(actor: ActorOutline, outline: Outline) -> tuple[list[str], float, float]:
    own = [name for name, response in outline.responses.items() if response.actor == actor.name]
    if len(own) > _MOST_RESPONSES:
        own[_MOST_RESPONSES - 1 :] = [f"and {len(own) - _MOST_RESPONSES + 1} more"]
    letters = max(len(actor.name) * 1.1, 15, *(len(name) + 1 for name in own))
    return own, 28 + letters * _LETTER, _HEIGHT + _LINE * len(own) + 4 * bool(own)


def _arrow(
    link: LinkOutline,
    links: Sequence[LinkOutline],
    boxes: dict[str, Box],
    lane: list[tuple[float, float]],
    number: int | None,
) -> Arrow:
    def level(box: Box, among: list[LinkOutline], other_end: str) -> float:
        among.sort(key=lambda one: boxes[getattr(one, other_end)].y)
        return box.y + box.height * (among.index(link) + 1) / (len(among) + 1)

    source, target = boxes[link.source], boxes[link.target]
    leaving = level(source, [one for one in links if one.source == link.source], "target")
    arriving = level(target, [one for one in links if one.target == link.target], "source")
    points = [(source.x + source.width, leaving), *lane, (target.x - 2, arriving)]
    curves = (
        f"C{(a + c) / 2:.0f},{b:.0f} {(a + c) / 2:.0f},{d:.0f} {c:.0f},{d:.0f}"
        for (a, b), (c, d) in itertools.pairwise(points)
    )
    (a, b), (c, d) = points[len(points) // 2 - 1 : len(points) // 2 + 1]
    path = f"M{points[0][0]:.0f},{leaving:.0f} {' '.join(curves)}"
    return Arrow(link, path, (round((a + c) / 2), round((b + d) / 2)), number)
