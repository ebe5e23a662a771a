"""Plots, as PNG. Matplotlib is loaded only when one is drawn."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from splashflow.report.naming import typeset

INK, ACCENT, MUTED = "#1f5f8b", "#c8501e", "#8c8c8c"

_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "legend.frameon": False,
    "date.converter": "concise",
    "axes.axisbelow": True,
    "axes.edgecolor": "#7d8fa0",
    "grid.color": "#e3e8ed",
    "agg.path.chunksize": 10_000,
}


@contextlib.contextmanager
def drawing(
    files: dict[str, bytes], name: str, title: str, size: tuple[float, float] = (7, 4.2)
) -> Iterator[Any]:
    """A figure, which is then put in `files`."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text
    from matplotlib.ticker import FixedLocator, MaxNLocator, ScalarFormatter

    # Matplotlib's own font has no Chinese, Japanese or Korean.
    eastern = sorted({font.name for font in fontManager.ttflist if "Sans CJK" in font.name})
    with (
        matplotlib.rc_context(_STYLE | {"font.family": ["DejaVu Sans", *eastern[:1]]}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(size, layout="constrained")
        figure.suptitle(title, fontweight="bold")
        yield figure
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            is_numeric = isinstance(axis.get_major_formatter(), ScalarFormatter)
            if is_numeric and 1e4 <= max(map(abs, axis.get_view_interval())) < 1e12:
                axis.set_major_formatter("{x:,.15g}")
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            elif not is_numeric and isinstance(axis.get_major_locator(), FixedLocator):
                axis.set_ticklabels([typeset(tick.get_text()) for tick in axis.get_ticklabels()])
        for text in figure.findobj(Text):
            text.set_text(typeset(text.get_text()))
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    files[name] = content.getvalue()


def labelled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and unit != name else name


def tall_enough(rows: int) -> tuple[float, float]:
    return 7.5, min(1.8 + 0.34 * rows, 40)


def intervals(
    axes: Any,
    rows: Sequence[tuple[float, float | None, float | None]],
    colours: Sequence[str],
    shift: float = 0,
    label: str | None = None,
) -> None:
    """A point and a bar for each row, from the top down."""
    for place, ((value, low, high), colour) in enumerate(zip(rows, colours, strict=True)):
        if low is not None and high is not None:
            axes.plot([low, high], [place + shift] * 2, color=colour, linewidth=2)
        axes.plot(value, place + shift, "o", color=colour, label=None if place else label)
    axes.set_ylim(len(rows) - 0.5, -0.5)
