"""Report Morris screening and Sobol indices.

`names` are the factors, and `goal` is the response's name with its unit.
"""

from dataclasses import asdict, astuple
from typing import NamedTuple

from splashflow.report import plots
from splashflow.report.layout import Table, listed
from splashflow.report.study import Report, number, span
from splashflow.stats.indices import MeasureEstimate, Screening, Sobol

_ROW_SHIFT = 0.14
"""How far above and below its row a factor's two indices are drawn."""


def morris(screenings: list[Screening], names: list[str], goal: str) -> Report:
    """Rank the factors by mu*, and say which of them stand out from the noise."""
    by_factor = dict(zip(names, screenings, strict=True))
    ranked = dict(sorted(by_factor.items(), key=lambda item: -item[1].mu_star.estimate))
    header = ("factor", "mu*", "interval", "noise alone", "mu", "sigma")
    rows = [
        (
            name,
            number(screening.mu_star.estimate),
            span(screening.mu_star.low, screening.mu_star.high),
            number(screening.noise),
            number(screening.mu),
            number(screening.sigma),
        )
        for name, screening in ranked.items()
    ]
    effects = {}
    for name, screening in by_factor.items():
        others = {"mu": screening.mu, "sigma": screening.sigma, "noise": screening.noise}
        effects[name] = asdict(screening.mu_star) | others
    return Report(
        _morris_conclusion(ranked, goal),
        "",
        {"method": "morris", "effects": effects},
        _morris_plot(ranked, goal),
        tables=[Table(header, rows, left=("factor",))],
    )


def _morris_conclusion(ranked: dict[str, Screening], goal: str) -> str:
    active = [name for name, screening in ranked.items() if screening.mu_star.low > screening.noise]
    if not active:
        return f"No factor moves {goal} by more than the noise does."
    order = ", in that order" if len(active) > 1 else ""
    conclusion = f"{goal} depends on {listed(active)}{order}."
    inactive = [name for name in ranked if name not in active]
    if inactive:
        conclusion += (
            f"\nNot to be told from the simulation's noise, or from zero: {listed(inactive)}."
        )
    return conclusion


def _morris_plot(ranked: dict[str, Screening], goal: str) -> dict[str, bytes]:
    rows = range(len(ranked))
    mu_stars = [astuple(screening.mu_star) for screening in ranked.values()]
    noises = [screening.noise for screening in ranked.values()]
    size = plots.tall_enough(len(rows) + 1)
    files: dict[str, bytes] = {}
    with plots.drawing(files, "morris.png", "Morris screening", size) as figure:
        axes = figure.subplots()
        plots.intervals(axes, mu_stars, [plots.INK] * len(rows), label="mu*")
        axes.plot(noises, rows, "|", color=plots.ACCENT, markersize=14, label="noise alone")
        axes.set_yticks(rows, list(ranked))
        axes.set_xlabel(f"mean size of the change in {goal}, for a factor's whole range")
        figure.legend(loc="outside lower center", ncols=2)
    return files


class _FactorIndices(NamedTuple):
    """One factor's first-order and total Sobol index."""

    name: str
    first: MeasureEstimate
    total: MeasureEstimate


def sobol(indices: Sobol | None, names: list[str], goal: str, noisy: bool) -> Report:
    """Rank the factors by their total index. `noisy` is whether replications differed at all."""
    if indices is None:
        return _without_indices(names, goal, noisy)
    factors = [
        _FactorIndices(name, first, total)
        for name, first, total in zip(names, indices.first, indices.total, strict=True)
    ]
    ranked = sorted(factors, key=lambda factor: -factor.total.estimate)
    header = ("factor", "first order", "interval", "total", "interval")
    rows = [(name, *_cells(first), *_cells(total)) for name, first, total in ranked]
    effects = {name: asdict(first) | {"total": asdict(total)} for name, first, total in factors}
    report = Report(
        _sobol_conclusion(ranked, indices.noise_share.estimate, goal),
        "",
        {"method": "sobol", "effects": effects, "noise_share": asdict(indices.noise_share)},
        _sobol_plot(ranked, goal),
        tables=[Table(header, rows, left=("factor",))],
    )
    top = ranked[0]
    if rivals := [factor.name for factor in ranked[1:] if factor.total.high >= top.total.low]:
        report.qualify(
            f"The interval of {top.name} overlaps that of {listed(rivals)}: more points would rank them."
        )
    return report


def _without_indices(names: list[str], goal: str, noisy: bool) -> Report:
    """Report that the factors cause no variance that could be divided among them."""
    effects = {name: dict.fromkeys(("estimate", "low", "high", "total")) for name in names}
    data = {"method": "sobol", "effects": effects, "noise_share": None}
    if not noisy:
        return Report(f"{goal} is the same at nearly every point.", "", data)
    return Report(
        f"The factors' effect on {goal} cannot be told from the simulation's noise, or from zero.",
        "More replications would reduce the noise.",
        data,
    )


def _sobol_conclusion(ranked: list[_FactorIndices], noise_share: float, goal: str) -> str:
    top = ranked[0]
    sentences = [
        f"{top.name} has the largest total index: with its interactions it causes {_percent_range(top.total)} "
        f"of the variance that the factors cause in {goal}, and alone {_percent_range(top.first)}."
    ]
    if noise_share:
        sentences.append(
            f"The simulation's own noise is {noise_share:.0%} of one run's variance, and the factors cause the rest."
        )
    return "\n".join(sentences)


def _sobol_plot(ranked: list[_FactorIndices], goal: str) -> dict[str, bytes]:
    count = len(ranked)
    firsts = [astuple(factor.first) for factor in ranked]
    totals = [astuple(factor.total) for factor in ranked]
    files: dict[str, bytes] = {}
    with plots.drawing(files, "sobol.png", "Sobol indices", plots.tall_enough(2 * count)) as figure:
        axes = figure.subplots()
        plots.intervals(axes, firsts, [plots.INK] * count, -_ROW_SHIFT, "alone")
        plots.intervals(axes, totals, [plots.ACCENT] * count, _ROW_SHIFT, "with interactions")
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(count), [factor.name for factor in ranked])
        axes.set_xlabel(f"share of the variance that the factors cause in {goal}")
        figure.legend(loc="outside lower center", ncols=2)
    return files


def _percent_range(measure: MeasureEstimate) -> str:
    """Return an index's interval in percent, cut to the range that a share can have."""
    low, high = (min(max(end, 0), 1) for end in (measure.low, measure.high))
    return f"{low:.0%} to {high:.0%}"


def _cells(measure: MeasureEstimate) -> tuple[str, str]:
    return f"{measure.estimate:.3f}", f"{measure.low:.3f} to {measure.high:.3f}"
