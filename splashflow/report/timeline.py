"""Where an experiment's time went: a timeline of its workers, and each node's time and memory."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from splashflow.report import plots
from splashflow.store.usage import RecordedUsage

FILE = "timeline.png"
_COLOURS = (plots.INK, plots.ACCENT, "#2a8c6a", "#8a5aa8", "#b08900", "#4aa3c7", "#a8456b")
_OTHERS = "other steps"
_SLICES = 900
"""The timeline is drawn in so many slices of time, however many batches there were."""
_MOST_LABELLED_WORKERS = 16


@dataclass(frozen=True)
class Bar:
    """One batch on the timeline, in seconds of running time."""

    node: str
    row: int
    start: float
    stop: float


@dataclass
class Timeline:
    """The batches of all invocations, with the pauses between invocations left out."""

    bars: list[Bar] = field(default_factory=list)
    resumptions: list[float] = field(default_factory=list)
    """The times at which a later invocation took over."""
    seconds: float = 0
    worker_seconds: float = 0
    """The time that the workers had in all, busy or not."""
    peak_bytes: dict[str, int] = field(default_factory=dict)
    """The most memory that each node was seen to take."""

    @property
    def rows(self) -> int:
        return max(bar.row for bar in self.bars) + 1

    @property
    def busy_share(self) -> float:
        """The share of the workers' time in which they were running something."""
        return sum(bar.stop - bar.start for bar in self.bars) / self.worker_seconds


def lay_out(recorded: Sequence[RecordedUsage], nodes: Mapping[str, str]) -> Timeline:
    """Return the timeline of the streams in `nodes`, which gives the node of each."""
    invocations = defaultdict(list)
    for stream, invocation, usage in recorded:
        if stream in nodes and usage.ended > usage.began:
            invocations[invocation].append((nodes[stream], usage))
    timeline = Timeline()
    for _, batches in sorted(invocations.items()):
        if timeline.bars:
            timeline.resumptions.append(timeline.seconds)
        first = min(usage.began for _, usage in batches)
        length = max(usage.ended for _, usage in batches) - first
        shift = timeline.seconds - first
        rows: dict[str, int] = {}
        for node, usage in batches:
            row = rows.setdefault(usage.worker, len(rows))
            timeline.bars.append(Bar(node, row, usage.began + shift, usage.ended + shift))
            if usage.peak_bytes:
                timeline.peak_bytes[node] = max(timeline.peak_bytes.get(node, 0), usage.peak_bytes)
        timeline.seconds += length
        timeline.worker_seconds += length * len(rows)
    return timeline


def draw(timeline: Timeline) -> dict[str, bytes]:
    """Plot a row for each worker, coloured by what it was running."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    labels, layer_of = _layers(timeline)
    colours = [*_COLOURS, plots.MUTED][: len(labels)]
    divisor, unit = _time_unit(timeline.seconds)
    rows = timeline.rows
    files: dict[str, bytes] = {}
    size = (7.5, 1.7 + 0.3 * min(rows, _MOST_LABELLED_WORKERS))
    with plots.drawing(files, FILE, "What each worker was running", size) as figure:
        axes = figure.subplots()
        axes.imshow(
            _busiest_layers(timeline, layer_of, len(labels)),
            cmap=ListedColormap(colours),
            vmin=-0.5,
            vmax=len(labels) - 0.5,
            extent=(0, timeline.seconds / divisor, rows + 0.5, 0.5),
            aspect="auto",
            interpolation="nearest",
        )
        for time in timeline.resumptions:
            axes.axvline(time / divisor, color="black", linestyle="--", linewidth=1)
        _label_workers(axes, rows)
        axes.set(xlabel=f"running time ({unit})", ylabel="worker")
        patches = [Patch(color=colour) for colour in colours]
        figure.legend(patches, labels, loc="outside lower center", ncols=min(len(labels), 3))
    return files


def _layers(timeline: Timeline) -> tuple[list[str], dict[str, int]]:
    """Return the legend's labels, and each node's place among them. The quickest nodes share one."""
    seconds: Counter[str] = Counter()
    for bar in timeline.bars:
        seconds.update({bar.node: bar.stop - bar.start})
    ranked = [node for node, _ in seconds.most_common()]
    labels = [node.replace("->", " → ") for node in ranked[: len(_COLOURS)]]
    if len(ranked) > len(_COLOURS):
        labels.append(_OTHERS)
    return labels, {node: min(rank, len(_COLOURS)) for rank, node in enumerate(ranked)}


def _busiest_layers(timeline: Timeline, layer_of: Mapping[str, int], layers: int) -> Any:
    """Return the layer that filled most of each worker's slices, masked where it was mostly idle."""
    width = timeline.seconds / _SLICES
    edges = np.arange(_SLICES + 1) * width
    filled = np.zeros((timeline.rows, _SLICES, layers))
    for bar in timeline.bars:
        first, last = int(bar.start / width), min(int(bar.stop / width) + 1, _SLICES)
        overlaps = np.diff(edges[first : last + 1].clip(bar.start, bar.stop))
        filled[bar.row, first:last, layer_of[bar.node]] += overlaps
    return np.ma.masked_where(filled.sum(axis=2) < width / 2, filled.argmax(axis=2))


def _label_workers(axes: Any, rows: int) -> None:
    if rows <= _MOST_LABELLED_WORKERS:
        axes.set_yticks(range(1, rows + 1))
        for row in range(1, rows):
            axes.axhline(row + 0.5, color="white", linewidth=3)


def _time_unit(seconds: float) -> tuple[float, str]:
    """Return the length and the name of a unit that suits so long a time."""
    if seconds > 3 * 3600:
        return 3600, "hours"
    if seconds > 300:
        return 60, "minutes"
    return 1, "seconds"
