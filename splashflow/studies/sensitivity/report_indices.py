"""Morris screening and Sobol indices."""

from dataclasses import asdict, astuple

from splashflow.report import plots
from splashflow.report.layout import table
from splashflow.report.study import Report, listed, number, span
from splashflow.stats.indices import Measure, Screening, Sobol


def morris(found: list[Screening], names: list[str], goal: str) -> Report:
    ranked = sorted(zip(names, found, strict=True), key=lambda item: -item[1].mu_star.estimate)
    active = [name for name, one in ranked if one.mu_star.low > one.noise]
    sentences = [
        f"{goal} depends on {listed(active)}{', in that order' * (len(active) > 1)}."
        if active
        else f"No factor moves {goal} by more than the noise does."
    ]
    if active and (rest := [name for name, _ in ranked if name not in active]):
        sentences.append(
            f"Not to be told from the simulation's noise, or from zero: {listed(rest)}."
        )
    rows = [
        (
            name,
            number(one.mu_star.estimate),
            span(one.mu_star.low, one.mu_star.high),
            number(one.noise),
            number(one.mu),
            number(one.sigma),
        )
        for name, one in ranked
    ]
    details = table(("factor", "mu*", "interval", "noise alone", "mu", "sigma"), rows, ("factor",))
    effects = {
        name: asdict(one.mu_star) | {"mu": one.mu, "sigma": one.sigma, "noise": one.noise}
        for name, one in zip(names, found, strict=True)
    }
    made = Report("\n".join(sentences), details, {"method": "morris", "effects": effects})
    with plots.drawing(
        made.files, "morris.png", "Morris screening", plots.tall_enough(len(names) + 1)
    ) as figure:
        axes = figure.subplots()
        plots.intervals(
            axes, [astuple(one.mu_star) for _, one in ranked], [plots.INK] * len(names), label="mu*"
        )
        axes.plot(
            [one.noise for _, one in ranked],
            range(len(names)),
            "|",
            color=plots.ACCENT,
            markersize=14,
            label="noise alone",
        )
        axes.set_yticks(range(len(names)), [name for name, _ in ranked])
        axes.set_xlabel(f"mean size of the change in {goal}, for a factor's whole range")
        figure.legend(loc="outside lower center", ncols=2)
    return made


def sobol(found: Sobol | None, names: list[str], goal: str, noisy: bool) -> Report:
    if found is None:
        conclusion = f"The factors' effect on {goal} cannot be told from the simulation's noise, or from zero."
        effects = {name: dict.fromkeys(("estimate", "low", "high", "total")) for name in names}
        data = {"method": "sobol", "effects": effects, "noise_share": None}
        if not noisy:
            return Report(f"{goal} is the same at nearly every point.", "", data)
        return Report(conclusion, "More replications would reduce the noise.", data)
    ranked = sorted(
        zip(names, found.first, found.total, strict=True), key=lambda row: -row[2].estimate
    )
    name, first, total = ranked[0]
    sentences = [
        f"{name} has the largest total index: with its interactions it causes {_share(total)} of the "
        f"variance that the factors cause in {goal}, and alone {_share(first)}."
    ]
    if rivals := [other for other, _, own in ranked[1:] if own.high >= total.low]:
        sentences.append(
            f"Its interval overlaps that of {listed(rivals)}: more points would rank them."
        )
    if noise := found.noise_share.estimate:
        sentences.append(
            f"The simulation's own noise is {noise:.0%} of one run's variance, and the factors cause the rest."
        )
    rows = [(name, *_cells(first), *_cells(total)) for name, first, total in ranked]
    details = table(("factor", "first order", "interval", "total", "interval"), rows, ("factor",))
    shares = {
        name: asdict(first) | {"total": asdict(total)}
        for name, first, total in zip(names, found.first, found.total, strict=True)
    }
    made = Report(
        "\n".join(sentences),
        details,
        {"method": "sobol", "effects": shares, "noise_share": asdict(found.noise_share)},
    )
    with plots.drawing(
        made.files, "sobol.png", "Sobol indices", plots.tall_enough(2 * len(names))
    ) as figure:
        axes = figure.subplots()
        plots.intervals(
            axes, [astuple(row[1]) for row in ranked], [plots.INK] * len(names), -0.14, "alone"
        )
        plots.intervals(
            axes,
            [astuple(row[2]) for row in ranked],
            [plots.ACCENT] * len(names),
            0.14,
            "with interactions",
        )
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(names)), [row[0] for row in ranked])
        axes.set_xlabel(f"share of the variance that the factors cause in {goal}")
        figure.legend(loc="outside lower center", ncols=2)
    return made


def _share(measure: Measure) -> str:
    low, high = (min(max(end, 0), 1) for end in (measure.low, measure.high))
    return f"{low:.0%} to {high:.0%}"


def _cells(measure: Measure) -> tuple[str, str]:
    return f"{measure.estimate:.3f}", f"{measure.low:.3f} to {measure.high:.3f}"
