"""A calibration's plots: the fit over the data, the posterior, and the residuals."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.report.plots import ACCENT, INK, MUTED, drawing, labelled
from splashflow.report.study import percent
from splashflow.studies.calibrate.answer import Answer, Fit

_MOST_PANELS = 12
_MOST_PAIRED = 5
_MOST_HISTOGRAMS = 20
_MOST_LABELS = 30


def draw(answer: Answer) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    panels = _panels(answer)
    _draw_fit(answer, panels, files)
    if len(answer.names) <= _MOST_PAIRED:
        _draw_pairs(answer, files)
    else:
        _draw_histograms(answer, files)
        _draw_correlations(answer, files)
    _draw_residuals(panels, files)
    return files


Panel = tuple[Fit, str, NDArray[np.intp]]
"""A series, perhaps one of its entities, and the rows that are drawn."""


def _panels(answer: Answer) -> list[Panel]:
    """Return a panel for each series, or for each entity of one in time, taking them in turn."""
    ranked = []
    for number, fit in enumerate(answer.fits):
        names = np.array(fit.series.entity_names if fit.series.axis else [""] * len(fit.best))
        for rank, entity in enumerate(dict.fromkeys(names.tolist())):
            ranked.append((rank, number, (fit, entity, np.flatnonzero(names == entity))))
    return [panel for *_, panel in sorted(ranked, key=lambda entry: entry[:2])]


def _size(count: int, columns: int, height: float) -> tuple[float, float]:
    return (7 if columns == 1 else 9), 1.3 + height * math.ceil(count / columns)


def _grid(figure: Any, count: int, columns: int) -> list[Any]:
    rows = math.ceil(count / columns)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _titled(title: str, count: int, most: int) -> str:
    return f"{title} (the first {most} of {count})" if count > most else title


def _along(axes: Any, panel: Panel) -> Any:
    """Label a panel, and return where its rows lie along the horizontal axis."""
    fit, entity, rows = panel
    series = fit.series
    axes.set_title(entity, fontsize=10)
    if series.axis:
        axes.set_xlabel(labelled(series.axis.name, series.axis.unit))
        return series.table[series.axis.name][rows]
    if series.entities and len(rows) <= _MOST_LABELS:
        axes.set_xticks(rows + 1, series.entity_names, rotation=30, ha="right")
    else:
        axes.set_xlabel("row")
    return rows + 1


def _draw_fit(answer: Answer, panels: list[Panel], files: dict[str, bytes]) -> None:
    shown = panels[:_MOST_PANELS]
    columns = 1 if len(shown) < 3 else 2
    title = _titled("The fit to the observations", len(panels), _MOST_PANELS)
    band = f"{percent(answer.confidence)} predictive band"
    middle = "median of the runs" if answer.is_approximate else "best fit"
    with drawing(files, "fit.png", title, _size(len(shown), columns, 2.8)) as figure:
        for axes, panel in zip(_grid(figure, len(shown), columns), shown, strict=True):
            fit, _, rows = panel
            x, low, high = _along(axes, panel), fit.low[rows], fit.high[rows]
            if fit.series.axis and len(rows) > 1:
                axes.fill_between(x, low, high, color=INK, alpha=0.18, linewidth=0, label=band)
                axes.plot(x, fit.best[rows], color=INK, label=middle)
            else:
                axes.vlines(x, low, high, color=INK, alpha=0.25, linewidth=6, label=band)
                axes.plot(x, fit.best[rows], "_", color=INK, markersize=12, label=middle)
            size = 5 if len(rows) < 100 else 2
            axes.plot(
                x, fit.series.values[rows], "o", color=ACCENT, markersize=size, label="observed"
            )
            axes.set_ylabel(labelled(fit.series.name, fit.series.field.unit))
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3
        )


def _draw_residuals(panels: list[Panel], files: dict[str, bytes]) -> None:
    shown = panels[:_MOST_PANELS]
    columns = 1 if len(shown) < 3 else 2
    title = _titled("The residuals, in standard deviations", len(panels), _MOST_PANELS)
    with drawing(files, "residuals.png", title, _size(len(shown), columns, 1.9)) as figure:
        for axes, panel in zip(_grid(figure, len(shown), columns), shown, strict=True):
            fit, _, rows = panel
            axes.axhspan(-2, 2, color=MUTED, alpha=0.12, linewidth=0)
            axes.axhline(0, color=MUTED, linewidth=1)
            size = 5 if len(rows) < 100 else 2
            axes.plot(
                _along(axes, panel), fit.checks.residuals[rows], "o", color=INK, markersize=size
            )
            axes.set_ylabel(fit.series.name)


def _histogram(axes: Any, answer: Answer, index: int) -> None:
    """Draw one parameter's posterior, with its prior as a line and its best fit."""
    draws, prior = answer.posterior.rows[:, index], answer.priors[index]
    edges = np.histogram_bin_edges(draws, 25) if np.ptp(draws) > 1e-12 * abs(draws[0]) else None
    if prior.is_rounded:
        edges = np.arange(
            draws.min() - 0.5, draws.max() + 1 + np.ptp(draws) // 25, 1 + np.ptp(draws) // 25
        )
    if edges is not None:
        shares = np.histogram(draws, edges)[0] / len(draws)
        axes.stairs(shares, edges, fill=True, color=INK, alpha=0.6, label="posterior")
        axes.stairs(
            np.diff(prior.shares_below(edges)), edges, baseline=None, color=MUTED, label="prior"
        )
    axes.axvline(answer.parameters[index].best, color=ACCENT, label="best fit")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)


def _posterior_title(answer: Answer) -> str:
    return (
        "The posterior" if answer.posterior.method == "importance" else "The approximate posterior"
    )


def _draw_pairs(answer: Answer, files: dict[str, bytes]) -> None:
    count, draws, best = len(answer.names), answer.posterior.rows, answer.posterior.best
    labels = [labelled(parameter.name, parameter.unit) for parameter in answer.parameters]
    size = (max(7, 2 * count), 2.2 + 1.6 * count)
    with drawing(files, "posterior.png", _posterior_title(answer), size) as figure:
        for row in range(count):
            for column in range(row + 1):
                above = figure.axes[-row] if column < row else None
                axes = figure.add_subplot(count, count, row * count + column + 1, sharex=above)
                if column == row:
                    _histogram(axes, answer, row)
                else:
                    axes.plot(
                        draws[:, column], draws[:, row], ".", color=INK, alpha=0.15, markersize=4
                    )
                    axes.plot(best[column], best[row], "o", color=ACCENT)
                    axes.set_ylabel(labels[row] if column == 0 else "")
                axes.set_xlabel(labels[column] if row == count - 1 else "")
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3
        )


def _draw_histograms(answer: Answer, files: dict[str, bytes]) -> None:
    count = min(len(answer.names), _MOST_HISTOGRAMS)
    title = _titled(_posterior_title(answer), len(answer.names), _MOST_HISTOGRAMS)
    with drawing(files, "posterior.png", title, _size(count, 4, 1.6)) as figure:
        for index, axes in enumerate(_grid(figure, count, 4)):
            _histogram(axes, answer, index)
            axes.set_xlabel(labelled(answer.names[index], answer.units[index]))
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3
        )


def _draw_correlations(answer: Answer, files: dict[str, bytes]) -> None:
    count = len(answer.names)
    side = min(4 + 0.2 * count, 16)
    with drawing(files, "correlations.png", "Rank correlations", (side + 1, side)) as figure:
        axes = figure.add_subplot()
        figure.colorbar(axes.imshow(answer.correlations, cmap="RdBu_r", vmin=-1, vmax=1))
        axes.set_xticks(range(count), answer.names, rotation=90)
        axes.set_yticks(range(count), answer.names)
