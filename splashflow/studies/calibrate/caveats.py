"""Say in what ways a calibration's answer may mislead, and what to do about each."""

import itertools

import numpy as np

from splashflow.report.layout import listed, plural
from splashflow.report.study import number, percent
from splashflow.studies.calibrate.answer import Answer, Fit

_TIED = 0.95
"""Two parameters with so high a rank correlation are determined only together."""
_MOST_NAMED = 5
_NEAR_AN_END = 1e-4
"""The share of a prior that lies beyond a best fit that is at its end."""


def on_parameters(answer: Answer) -> list[str]:
    """Return which parameters the data leave open, and which the prior holds back."""
    parameters, caveats = answer.parameters, []
    if loose := [parameter.name for parameter in parameters if not parameter.is_determined]:
        whose = "its interval is" if len(loose) == 1 else "their intervals are"
        data = "The data, as this method summarises them," if answer.is_approximate else "The data"
        caveats.append(f"{data} do not determine {listed(loose)}: {whose} mostly the prior's.")
    pairs = [
        f"{answer.names[i]} and {answer.names[j]} ({answer.correlations[i, j]:+.2f})"
        for i, j in itertools.combinations(range(len(parameters)), 2)
        if abs(answer.correlations[i, j]) >= _TIED
    ]
    if pairs:
        caveats.append(
            f"These are so closely correlated that the data mainly fix a combination of them: "
            f"{_first_few(pairs)}. Use whole rows of posterior.csv, and not the separate intervals."
        )
    if flat := [p.name for p in parameters if p.is_determined and p.standard_error == np.inf]:
        caveats.append(
            f"Other values of {listed(flat)} fit just as well as the best fit, "
            "so that is only one of many."
        )
    for parameter, prior in zip(parameters, answer.priors, strict=True):
        if not parameter.is_determined or prior.is_rounded:
            continue
        below_best, below_median = prior.shares_below(np.array([parameter.best, parameter.median]))
        near = 0.02 if answer.is_approximate else _NEAR_AN_END
        if not near < below_best < 1 - near and not 0.25 < below_median < 0.75:
            end = "lower" if below_best < 0.5 else "upper"
            caveats.append(
                f"The best fit of {parameter.name} lies at the {end} end of its prior, "
                f"{prior.text}. Widen that, unless no other value is possible."
            )
    return caveats


def _first_few(texts: list[str]) -> str:
    more = f", and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return "; ".join(texts[:_MOST_NAMED]) + more


def on_method(answer: Answer) -> list[str]:
    """Return how the search or the sampling fell short."""
    posterior, effort, caveats = answer.posterior, answer.effort, []
    more_runs = f"Give more than {effort.runs:,} --runs."
    if posterior.method == "laplace":
        caveat = (
            "The intervals are from a normal approximation about the best fit, and may be far off."
        )
        caveats.append(f"{caveat} {more_runs}" if effort.draws else caveat)
    elif answer.is_approximate and not posterior.has_enough_draws:
        caveats.append(
            f"With so few runs, or so few near the data, the intervals are rough. {more_runs}"
        )
    elif not posterior.has_enough_draws:
        caveats.append(
            f"The runs ended with only {posterior.effective_draws:.0f} effective draws, "
            f"so the intervals are not to be trusted. {more_runs}"
        )
    if not posterior.is_settled:
        caveats.append(
            "The search for the best fit did not settle, so a better one may exist, and the "
            "intervals may be too narrow. It needs more runs, or the outputs change in steps or at random."
        )
    if len(posterior.modes) > 1:
        modes = [f"{_point(answer, mode.values)} ({mode.share:.0%})" for mode in posterior.modes]
        caveats.append(
            f"The posterior has separate peaks, at {_first_few(modes)}. "
            "An interval spans them all, and the search may have missed others."
        )
    elif not all(posterior.searches):
        caveats.append(
            f"Only {sum(posterior.searches)} of {len(posterior.searches)} searches ended at this "
            "fit, and the others at poorer ones. Another --seed would show whether a better one "
            "has been missed."
        )
    return caveats


def _point(answer: Answer, values: np.ndarray) -> str:
    return ", ".join(f"{n} = {number(v)}" for n, v in zip(answer.names, values, strict=True))


def on_fit(fit: Fit, answer: Answer) -> list[str]:
    """Return what the residual checks found wrong with one series."""
    checks, name, caveats = fit.checks, fit.series.name, []
    if checks.is_exact:
        caveats.append(
            f"The model meets {name} exactly, so its noise is taken to be next to none. For "
            "intervals that mean something, say how precise the observations are with --noise."
        )
    if checks.is_correlated:
        caveats.append(
            f"The residuals of {name} follow each other (lag-one correlation {checks.lag_one:.2f}). "
            "The model misses a pattern, or the errors are not independent, so the intervals are "
            "probably too narrow."
        )
    if answer.is_approximate and (checks.is_too_large or checks.is_too_rough):
        how = "lies further from the median" if checks.is_too_large else "changes more abruptly"
        caveats.append(
            f"The observed {name} {how} than 99% of the fitted model's runs do. The model may be "
            "wrong, or the observations may need --noise of their own."
        )
    elif checks.is_too_large:
        ratio = np.sqrt(np.mean(checks.residuals**2))
        caveats.append(
            f"The residuals of {name} are {ratio:.2g} times as large as {fit.noise_text} noise "
            "explains, so the intervals are too narrow. The model or the noise is wrong."
        )
    elif checks.is_often_outside:
        caveats.append(
            f"{checks.outside} of the {len(fit.best)} values of {name} lie outside the "
            f"{percent(answer.confidence)} predictive band, which is more than chance explains."
        )
    if checks.is_spread_uneven:
        other = "lognormal or negative-binomial" if fit.noise.family == "normal" else "normal"
        caveats.append(
            f"The size of the residuals of {name} changes with the prediction, which "
            f"{fit.noise.family} noise does not allow for. Try --noise {other}."
        )
    return caveats


def on_failures(answer: Answer) -> list[str]:
    """Return how many runs gave no prediction, where they lay, and whether that matters."""
    model, caveats = answer.model, []
    succeeded = np.array(model.succeeded)
    if not succeeded.all():
        caveat = f"{np.sum(~succeeded):,} of {plural(len(succeeded), 'run')} gave no prediction"
        caveat += f", {_where(answer, np.array(model.values), succeeded)}."
        if model.mismatches:
            [(problem, _)] = model.mismatches.most_common(1)
            count = model.mismatches.total()
            caveat += f" In {count:,} the output fell short, as in: {problem.message}."
        caveat += " Such points count as impossible"
        if share := answer.posterior.failed_share:
            caveat += (
                f", which cuts the posterior: {share:.1%} of the points drawn near it are lost."
            )
        else:
            caveat += ", but none lay near the posterior."
        caveats.append(caveat)
    if model.refused:
        caveats.append(
            f"{plural(model.refused, 'point')} broke a constraint on the parameters and did not "
            "run. The prior is cut to where the constraints hold."
        )
    return caveats


def _where(answer: Answer, values: np.ndarray, succeeded: np.ndarray) -> str:
    """Describe the failed runs by the one factor whose range among them holds the fewest others."""
    lows, highs = values[~succeeded].min(axis=0), values[~succeeded].max(axis=0)
    others = ((values[succeeded] >= lows) & (values[succeeded] <= highs)).mean(axis=0)
    if np.sum(~succeeded) == 1:
        return f"at {_point(answer, lows)}"
    index = int(others.argmin())
    if others[index] > 0.8:
        return "scattered among those that succeeded"
    return f"all with {answer.names[index]} from {number(lows[index])} to {number(highs[index])}"
