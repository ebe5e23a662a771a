"""The plots of an optimisation: its progress, each factor's profile, and the front."""

import math
from typing import Any

import numpy as np

from splashflow.report.naming import level_text
from splashflow.report.plots import ACCENT, INK, MUTED, drawing, labelled
from splashflow.stats.interval import Estimate, t_quantile
from splashflow.stats.optimisation.problem import Flags, violations
from splashflow.stats.optimisation.surrogates import Surrogate
from splashflow.stats.sampling import Floats
from splashflow.store.manifest import level
from splashflow.studies.optimize.outcome import Outcome, Setting
from splashflow.studies.optimize.question import Goal

_MOST_PANELS = 24
_COLUMNS = 4
_PROFILE = np.linspace(0, 1, 81)
_LEGEND: dict[str, Any] = {"loc": "outside lower center", "ncols": 3}


def draw(outcome: Outcome) -> dict[str, bytes]:
    """Return the PNG files by name."""
    files: dict[str, bytes] = {}
    _progress(outcome, files)
    _profiles(outcome, files)
    if len(outcome.objectives) == 2:
        _front(outcome, files)
    return files


def _searched(outcome: Outcome) -> tuple[Floats, Flags]:
    """Return the values that the search believes its successful points to have, and which are feasible."""
    search = outcome.search
    values = search.history.values[search.history.is_ok]
    cube = search.history.cube[search.history.is_ok]
    for column, surrogate in enumerate(search.surrogates):
        if surrogate.criterion.is_random:
            values[:, column] = surrogate.natural(surrogate.process.at(cube).means)
    return values, violations(values, search.task.criteria) == 0


def _progress(outcome: Outcome, files: dict[str, bytes]) -> None:
    history, count = outcome.search.history, len(outcome.objectives)
    runs = history.runs[history.is_ok]
    believed, is_feasible = _searched(outcome)
    with drawing(files, "progress.png", "Progress of the search", (7, 1.8 + 2.4 * count)) as figure:
        panels = figure.subplots(count, squeeze=False, sharex=True)[:, 0]
        for column, (axes, goal) in enumerate(zip(panels, outcome.objectives, strict=True)):
            seen = history.values[history.is_ok, column]
            axes.plot(runs[is_feasible], seen[is_feasible], ".", color=MUTED, label="a point")
            if not is_feasible.all():
                style = {"color": MUTED, "fillstyle": "none", "markersize": 3}
                axes.plot(
                    runs[~is_feasible], seen[~is_feasible], "o", label="beyond a limit", **style
                )
            costs = np.where(is_feasible, goal.sign * believed[:, column], np.nan)
            best = goal.sign * np.fmin.accumulate(costs)
            label = "the best so far, as fitted" if outcome.is_random else "the best so far"
            axes.step(runs, best, where="post", color=INK, label=label)
            if not history.is_ok.all():
                failed = history.runs[~history.is_ok]
                place = {"transform": axes.get_xaxis_transform(), "color": ACCENT}
                axes.plot(failed, np.full(len(failed), 0.98), "x", label="failed", **place)
            answer = outcome.answers[-column].estimates[goal.response]
            _mark(axes, Estimate(outcome.search.spent * 1.03), answer, "o", "the answer")
            if (
                outcome.present
                and (now := outcome.present.estimates[goal.response].mean) is not None
            ):
                axes.axhline(now, color=ACCENT, linestyle=":", label="the present setting")
            _leave_out_the_worst(axes, np.r_[seen, answer.mean or seen[0]], goal.sign)
            axes.set_ylabel(labelled(goal.response, outcome.unit(goal.response)))
        panels[-1].set_xlabel("runs")
        figure.legend(*panels[0].get_legend_handles_labels(), **_LEGEND)


def _leave_out_the_worst(axes: Any, values: Floats, sign: int) -> None:
    """Keep a few very poor points from flattening all the others. The last value stays in view."""
    costs = sign * values
    best, usual = costs.min(), max(np.quantile(costs, 0.8), costs[-1])
    reach = usual - best
    if 0 < 4 * reach < costs.max() - best:
        axes.set_ylim(sorted([sign * (best - 0.1 * reach), sign * (best + 2 * reach)]))
        axes.set_title("The worst points are off the scale.", loc="right", fontsize=8, color=MUTED)


def _profiles(outcome: Outcome, files: dict[str, bytes]) -> None:
    """Draw what the surrogates predict as each factor alone moves away from the answer."""
    goals, space = outcome.goals, outcome.space
    surrogates = outcome.search.whole_range_surrogates()
    # A factor with a short length in the first objective's surrogate is one that matters.
    by_length = np.argsort(surrogates[0].process.parameters[: len(space)])
    factors = sorted(by_length[: max(_MOST_PANELS // len(goals), 1)].tolist())
    columns = min(len(factors), _COLUMNS)
    rows = math.ceil(len(factors) / columns)
    setting = outcome.answers[len(outcome.answers) // 2]
    title = f"Fitted profiles through condition {setting.no}"
    if len(factors) < len(space):
        title += f", for {len(factors)} of {len(space)} factors"
    size = (max(2.2 * columns + 0.8, 6), 2.1 * rows * len(goals) + 1.1)
    with drawing(files, "profiles.png", title, size) as figure:
        grid = figure.subplots(rows * len(goals), columns, squeeze=False, sharey="row")
        for index, (goal, surrogate) in enumerate(zip(goals, surrogates, strict=True)):
            block = grid[index * rows : (index + 1) * rows]
            for axes, factor in zip(block.flat, factors, strict=False):
                _profile(axes, outcome, setting, goal, surrogate, factor)
            for axes in block.flat[len(factors) :]:
                axes.remove()
            for axes in block[:, 0]:
                axes.set_ylabel(labelled(goal.response, outcome.unit(goal.response)))
        handles, labels = grid[-1, 0].get_legend_handles_labels()
        figure.legend(handles, labels, **_LEGEND)


def _profile(
    axes: Any, outcome: Outcome, setting: Setting, goal: Goal, surrogate: Surrogate, factor: int
) -> None:
    space = outcome.space
    name = space.names[factor]
    cube = np.tile(space.cube([setting.point]), (len(_PROFILE), 1))
    cube[:, factor] = (
        _PROFILE if not space.domains[factor].distribution else np.clip(_PROFILE, 0.005, 0.995)
    )
    cube = np.unique(space.snapped(cube), axis=0)
    belief = surrogate.process.at(cube)
    reach = t_quantile(math.inf, outcome.confirmation.manifest.confidence) * belief.sds
    fitted, low, high = (
        np.where(space.allows(cube), surrogate.natural(belief.means + shift), np.nan)
        for shift in (0, -reach, reach)
    )
    places: list[Any] = [level(value) for value in space.values(factor, cube[:, factor])]
    here: Any = setting.factors[name]
    if space.is_categorical[factor]:
        axes.set_xticks(
            range(len(places)), list(map(level_text, places)), rotation=30 * (len(places) > 4)
        )
        axes.vlines(range(len(places)), low, high, color=INK, alpha=0.3, linewidth=6)
        axes.plot(fitted, "_", markersize=12, color=INK, label="fitted, with its doubt")
        axes.margins(x=0.2)
        here = places.index(here) if here in places else math.nan
    else:
        axes.fill_between(places, low, high, color=INK, alpha=0.15, linewidth=0)
        axes.plot(places, fitted, color=INK, label="fitted, with its doubt")
        is_spread_wide = space.domains[factor].distribution and 0 < 100 * places[0] < places[-1]
        if space.domains[factor].is_logarithmic or is_spread_wide:
            axes.set_xscale("log")
        elif not space.is_real[factor]:
            axes.xaxis.get_major_locator().set_params(integer=True)
    if goal.limit is not None:
        axes.axhline(goal.limit, color=MUTED, linestyle="--", label="the limit")
    _mark(axes, Estimate(here), setting.estimates[goal.response], "o", "measured")
    axes.set_xlabel(labelled(name, outcome.unit(name)))


def _front(outcome: Outcome, files: dict[str, bytes]) -> None:
    first, second = (goal.response for goal in outcome.objectives)
    believed, is_feasible = _searched(outcome)
    with drawing(files, "front.png", f"The trade between {first} and {second}") as figure:
        axes = figure.subplots()
        label = "a point of the search, as fitted" if outcome.is_random else "a point of the search"
        axes.plot(*believed[is_feasible, :2].T, ".", color=MUTED, alpha=0.5, label=label)
        for index, answer in enumerate(outcome.answers):
            x, y = answer.estimates[first], answer.estimates[second]
            _mark(axes, x, y, "o", None if index else "the front, by condition")
            if x.mean is not None and y.mean is not None:
                offset = {"xytext": (5, 4), "textcoords": "offset points", "fontsize": 8}
                axes.annotate(str(answer.no), (x.mean, y.mean), **offset)
        if present := outcome.present:
            x, y = present.estimates[first], present.estimates[second]
            _mark(axes, x, y, "s", "the present setting", INK)
        axes.set_xlabel(labelled(first, outcome.unit(first)))
        axes.set_ylabel(labelled(second, outcome.unit(second)))
        figure.legend(**_LEGEND)


def _mark(
    axes: Any, x: Estimate, y: Estimate, marker: str, label: str | None, colour: str = ACCENT
) -> None:
    """Draw a point, with a bar for each interval that it has."""
    if x.mean is None or y.mean is None:
        return
    if x.low is not None:
        axes.plot([x.low, x.high], [y.mean, y.mean], color=colour)
    if y.low is not None:
        axes.plot([x.mean, x.mean], [y.low, y.high], color=colour)
    axes.plot(x.mean, y.mean, marker, color=colour, markersize=5, label=label)
