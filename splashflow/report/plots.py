"""The style and the helpers that all plots share. Matplotlib is loaded only when one is drawn."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from splashflow.report.naming import typeset

INK, ACCENT, MUTED = "#1f5f8b", "#c8501e", "#8c8c8c"
"""The colours for data, for emphasis, and for what matters less."""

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
    """Yield a figure to draw on, and afterwards save it in `files` as PNG. `size` is in inches."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.font_manager import fontManager

    # Matplotlib's own font has no Chinese, Japanese or Korean.
    cjk_fonts = sorted({font.name for font in fontManager.ttflist if "Sans CJK" in font.name})
    with (
        matplotlib.rc_context(_STYLE | {"font.family": ["DejaVu Sans", *cjk_fonts[:1]]}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(size, layout="constrained")
        figure.suptitle(title, fontweight="bold")
        yield figure
        for axes in figure.axes:
            _format_axis(axes.xaxis)
            _format_axis(axes.yaxis)
        if shared_label := figure.get_supylabel():
            figure.supylabel(typeset(shared_label), fontsize=10)
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    files[name] = content.getvalue()


def _format_axis(axis: Any) -> None:
    """Typeset the unit in an axis's label, and give large numbers a thousands separator."""
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    axis.label.set_text(typeset(axis.get_label_text()))
    is_numeric = isinstance(axis.get_major_formatter(), ScalarFormatter)
    if is_numeric and 1e4 <= max(map(abs, axis.get_view_interval())) < 1e12:
        axis.set_major_formatter("{x:,.15g}")
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def labelled(name: str, unit: str | None) -> str:
    """Return a name with its unit, such as "depth (m)"."""
    return f"{name} ({unit})" if unit and unit != name else name


def tall_enough(rows: int) -> tuple[float, float]:
    """Return the width and height, in inches, of a figure with so many labelled rows."""
    return 7.5, min(1.8 + 0.34 * rows, 40)


def intervals(
    axes: Any,
    rows: Sequence[tuple[float, float | None, float | None]],
    colours: Sequence[str],
    shift: float = 0,
    label: str | None = None,
) -> None:
    """Draw a point and a bar for each (value, low, high), from the top down.

    `shift` moves them down by a share of a row, so that two sets can share the rows.
    """
    for row, ((value, low, high), colour) in enumerate(zip(rows, colours, strict=True)):
        y = row + shift
        if low is not None and high is not None:
            axes.plot([low, high], [y, y], color=colour, linewidth=2)
        axes.plot(value, y, "o", color=colour, label=label if row == 0 else None)
    axes.set_ylim(len(rows) - 0.5, -0.5)
