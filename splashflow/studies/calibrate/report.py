"""A calibration's conclusion, tables, JSON and files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import shown
from splashflow.report.layout import Table, listed, plural
from splashflow.report.plots import labelled
from splashflow.report.study import Report, number, percent, precisely
from splashflow.store.sheets import sheet
from splashflow.studies.calibrate import caveats, plots
from splashflow.studies.calibrate.answer import Answer, Fit, Parameter
from splashflow.tables.cells import format_column

_MOST_IN_WORDS = 4
_MOST_IN_MATRIX = 8
_METHODS = {
    "importance": "least squares, and then adaptive importance sampling",
    "laplace": "least squares, and a normal approximation about the fit",
    "abc": "sequential approximate Bayesian computation",
}


def make_report(answer: Answer, folder: Path) -> Report:
    files = {"posterior.csv": _posterior_sheet(answer), "fit.csv": _fit_sheet(answer)}
    files |= plots.draw(answer)
    report = Report(
        _conclusion(answer),
        _details(answer, folder),
        _data(answer, folder),
        files,
        caveat="Each condition is one run of the calibration. The answer is the posterior.",
        tables=[_parameter_table(answer), *_correlation_table(answer), _fit_table(answer)],
    )
    if answer.is_approximate:
        report.qualify(
            "The workflow is stochastic, so this posterior is approximate: it rests on the runs "
            "that came nearest to the data."
        )
    on_fits = [caveat for fit in answer.fits for caveat in caveats.on_fit(fit, answer)]
    for caveat in (*caveats.on_parameters(answer), *caveats.on_method(answer), *on_fits):
        report.qualify(caveat)
    if not on_fits:
        report.conclusion += "\nThe checks of the residuals found no fault."
    for caveat in caveats.on_failures(answer):
        report.qualify(caveat)
    return report


def _texts(parameter: Parameter, is_whole: bool) -> list[str]:
    """Write the best fit, the median and the interval's ends."""
    values = [parameter.best, parameter.median, parameter.low, parameter.high]
    return [f"{value:,.0f}" for value in values] if is_whole else precisely(*values)


def _conclusion(answer: Answer) -> str:
    count = len(answer.likelihood.observed)
    data = f"{plural(count, 'observation')} of {listed([fit.series.name for fit in answer.fits])}"
    if len(answer.names) > _MOST_IN_WORDS:
        determined = sum(parameter.is_determined for parameter in answer.parameters)
        share = "all" if determined == len(answer.names) else f"{determined} of the"
        return f"The fit to {data} determines {share} {len(answer.names)} parameters."
    estimates = []
    for parameter, is_whole in zip(answer.parameters, answer.prior.is_whole, strict=True):
        best, _, low, high = _texts(parameter, is_whole)
        value = f"{best} {parameter.unit}" if parameter.unit else best
        estimates.append(f"{parameter.name} = {value} ({low} to {high})")
    intervals = "interval" if len(estimates) == 1 else "intervals"
    return (
        f"The best fit to {data}, with the posterior's {percent(answer.confidence)} {intervals}, "
        f"is {listed(estimates)}."
    )


def _parameter_table(answer: Answer) -> Table:
    interval = f"{percent(answer.confidence)} interval"
    rows = []
    for parameter, prior in zip(answer.parameters, answer.priors, strict=True):
        best, median, low, high = _texts(parameter, prior.is_rounded)
        width = f"{parameter.width:.0%}" if parameter.width >= 0.01 else "under 1%"
        name = labelled(parameter.name, parameter.unit)
        rows.append([name, best, median, f"{low} to {high}", width, prior.text])
    header = ["parameter", "best fit", "median", interval, "of prior's width", "prior"]
    return Table(header, rows, left=["parameter", "prior"])


def _correlation_table(answer: Answer) -> list[Table]:
    names = answer.names
    if not 1 < len(names) <= _MOST_IN_MATRIX:
        return []
    rows = [
        [
            name,
            *(f"{answer.correlations[i, j]:+z.2f}" if j < i else "" for j in range(len(names) - 1)),
        ]
        for i, name in enumerate(names)
    ]
    return [Table(["rank correlation", *names[:-1]], rows[1:], left=["rank correlation"])]


def _fit_table(answer: Answer) -> Table:
    rows = []
    for fit in answer.fits:
        noise, checks, count = fit.noise_text, fit.checks, len(fit.best)
        if fit.scales is not None:
            low, median, high = (f"{v:.3g}" for v in np.quantile(fit.scales, answer.levels))
            noise = f"{fit.noise.family}, {fit.scale_name} {median} ({low} to {high})"
        lag_one = "-" if checks.lag_one is None else f"{checks.lag_one:+z.2f}"
        name = labelled(fit.series.name, fit.series.field.unit)
        rows.append(
            [name, f"{count - checks.outside} of {count}", number(checks.rmse), lag_one, noise]
        )
    return Table(["series", "in the band", "RMSE", "lag-one", "noise"], rows, ["series", "noise"])


def _details(answer: Answer, folder: Path) -> str:
    posterior, lines = answer.posterior, []
    for comparison in answer.comparisons:
        names = listed([series.name for series in comparison.series])
        line = f"Compared {names} with {comparison.source}"
        if missing := sum(series.missing for series in comparison.series):
            line += f", leaving out {plural(missing, 'missing value')}"
        lines += [f"{line}.", *(f"  {step}" for step in comparison.matcher.steps())]
    method = f"Method: {_METHODS[posterior.method]}, in {plural(len(answer.model.values), 'run')}"
    if posterior.method != "laplace":
        method += f" that give {posterior.effective_draws:,.0f} effective draws"
    path = shown(folder / "posterior.csv")
    use = f'To run under the posterior, give each parameter as --uncertain "NAME=rows({path})".'
    if any("." in name for name in answer.names):
        use = use.replace(')".', ', NAME)".')
    return "\n".join([*lines, f"{method}.", use])


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _data(answer: Answer, folder: Path) -> dict[str, Any]:
    posterior, names = answer.posterior, answer.names
    parameters = {
        p.name: {
            "best": p.best,
            "median": p.median,
            "low": p.low,
            "high": p.high,
            "standard_error": _finite(p.standard_error),
            "unit": p.unit,
            "prior": prior.text,
            "width_over_prior": p.width,
            "determined": p.is_determined,
            "correlations": dict(zip(names, correlations, strict=True)),
        }
        for p, prior, correlations in zip(
            answer.parameters, answer.priors, answer.correlations.tolist(), strict=True
        )
    }
    modes = [
        {"factors": dict(zip(names, mode.values.tolist(), strict=True)), "share": mode.share}
        for mode in posterior.modes
    ]
    return {
        "parameters": parameters,
        "observed": {fit.series.name: _fit_data(fit, answer) for fit in answer.fits},
        "calibration": {
            "method": posterior.method,
            "approximate": posterior.method != "importance",
            "runs": len(answer.model.values),
            "failed_runs": answer.model.succeeded.count(False),
            "effective_draws": posterior.effective_draws,
            "modes": modes,
            "posterior": shown(folder / "posterior.csv"),
        },
    }


def _fit_data(fit: Fit, answer: Answer) -> dict[str, Any]:
    scale = None
    if fit.scales is not None:
        quantiles = np.quantile(fit.scales, answer.levels).tolist()
        scale = dict(zip(("low", "median", "high"), quantiles, strict=True))
    return {
        "values": len(fit.best),
        "missing": fit.series.missing,
        "outside_band": fit.checks.outside,
        "rmse": _finite(fit.checks.rmse),
        "lag_one": _finite(fit.checks.lag_one),
        "noise": fit.noise_text,
        "scale": scale,
    }


def _posterior_sheet(answer: Answer) -> bytes:
    """Return equally weighted draws, with a column for each parameter and each unknown scale."""
    columns = {
        name: (draws.astype(int) if is_whole else draws).tolist()
        for name, draws, is_whole in zip(
            answer.names, answer.posterior.rows.T, answer.prior.is_whole, strict=True
        )
    }
    for fit in answer.fits:
        if fit.scales is not None:
            columns[f"{fit.series.name} {fit.scale_name}"] = fit.scales.tolist()
    return sheet(list(columns), zip(*columns.values(), strict=True))


def _fit_sheet(answer: Answer) -> bytes:
    """Return each observation with its best fit, its predictive band and its residual."""
    rows: list[Any] = []
    for fit in answer.fits:
        series, count = fit.series, len(fit.best)
        places = format_column(series.table[series.axis.name]) if series.axis else [""] * count
        numbers = [series.values, fit.best, fit.low, fit.high, fit.checks.residuals]
        columns = [[series.name] * count, series.entity_names, places]
        rows += zip(*columns, *(column.tolist() for column in numbers), strict=True)
    return sheet(["series", "entity", "at", "observed", "best", "low", "high", "residual"], rows)
