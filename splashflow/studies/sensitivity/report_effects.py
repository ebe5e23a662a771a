"""Report main effects and interactions, with the main-effects plot and the Daniel plot."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from statistics import NormalDist
from typing import Any

from splashflow.report import plots
from splashflow.report.layout import Table, listed, plural
from splashflow.report.naming import level_text
from splashflow.report.study import Report, number, percent, span
from splashflow.stats.factorial import Contrast, Lenth, Signs, resolution
from splashflow.store.manifest import Manifest
from splashflow.studies.sensitivity.effects import Effect, Effects

_MOST_ALIASES_SHOWN = 4
_MOST_NAMED = 20
"""The most effects that the conclusion lists."""
_MOST_LABELLED = 15
"""Of more effects than this, the Daniel plot labels only those beyond Lenth's margin."""
_MOST_PANELS = 16
"""Of more factors than this, the main-effects plot shows those with the largest effects."""
_ROMAN_NUMERALS = {1: "I", 2: "II", 3: "III", 4: "IV", 5: "V", 6: "VI", 7: "VII", 8: "VIII"}


def term_name(term: Sequence[int], names: Sequence[str]) -> str:
    """Name a main effect or an interaction by its factors, such as "a:b"."""
    return ":".join(names[index] for index in term)


def aliases(contrast: Contrast, names: Sequence[str]) -> list[str]:
    """Name the interactions that are fully confounded with a contrast, each with its sign."""
    confounded = []
    for weight, term in contrast.aliases:
        if abs(weight) == 1:
            sign = "-" if weight < 0 else ""
            confounded.append(sign + term_name(term, names))
    return confounded


def roman(signs: Signs) -> str:
    """Return a design's resolution as a Roman numeral, or "full" for a full factorial."""
    order = resolution(signs)
    return "full" if order is None else _ROMAN_NUMERALS.get(order, str(order))


def report(
    estimated: Effects, signs: Signs, names: list[str], response: str, manifest: Manifest
) -> Report:
    """Report the effects on a response. `names` has the factor of each column of `signs`."""
    levels = _low_and_high_levels(signs, names, manifest)
    mains = _effects_of_order(1, estimated, names)
    interactions = _effects_of_order(2, estimated, names)
    data = {
        "method": "effects",
        "response": response,
        "resolution": resolution(signs),
        "effects": {
            name: _to_dict(effect, names) | {"levels": levels[name]}
            for name, effect in mains.items()
        },
        "interactions": {name: _to_dict(effect, names) for name, effect in interactions.items()},
        "intervals": "lenth" if estimated.by_lenth else "replications",
        "lenth": asdict(estimated.lenth) if estimated.lenth else None,
        "replications_used": estimated.replications,
    }
    header = (
        "factor",
        "from",
        "effect",
        f"{percent(manifest.confidence)} interval",
        "also measures",
    )
    rows = _rows(mains, levels, names) + _rows(interactions, levels, names)
    effects_table = Table(header, rows, left=("factor", "from", "also measures"))
    label = plots.labelled(response, manifest.responses[response])
    files = _main_effects_plot(mains, estimated.mean, levels, label, manifest.units)
    files |= _daniel_plot(estimated, names, label)
    answer = Report(_conclusion(estimated, names, label), "", data, files, tables=[effects_table])
    for caveat in _caveats(estimated, names, signs, manifest):
        answer.qualify(caveat)
    return answer


def _low_and_high_levels(
    signs: Signs, names: list[str], manifest: Manifest
) -> dict[str, list[Any]]:
    """Return each factor's level at -1 and at +1."""
    conditions = list(manifest.conditions.values())
    levels = {}
    for name, column in zip(names, signs.T.tolist(), strict=True):
        levels[name] = [conditions[column.index(-1)][name], conditions[column.index(1)][name]]
    return levels


def _effects_of_order(order: int, estimated: Effects, names: list[str]) -> dict[str, Effect]:
    """Return the effects that involve so many factors, by name."""
    return {
        term_name(effect.contrast.term, names): effect
        for effect in estimated.effects
        if len(effect.contrast.term) == order
    }


def _to_dict(effect: Effect, names: list[str]) -> dict[str, Any]:
    return {
        "estimate": effect.estimate,
        "low": effect.low,
        "high": effect.high,
        "aliases": aliases(effect.contrast, names),
    }


def _rows(
    effects: dict[str, Effect], levels: dict[str, list[Any]], names: list[str]
) -> list[tuple[str, ...]]:
    """Return a row of the table for each effect, from the largest to the smallest."""
    rows: list[tuple[str, ...]] = []
    for name, effect in sorted(effects.items(), key=lambda item: -abs(item[1].estimate)):
        change = " to ".join(map(level_text, levels.get(name, ())))
        interval = span(effect.low, effect.high)
        confounded = aliases(effect.contrast, names)
        if len(confounded) > _MOST_ALIASES_SHOWN:
            confounded = [*confounded[:_MOST_ALIASES_SHOWN], "..."]
        rows.append((name, change, number(effect.estimate), interval, ", ".join(confounded)))
    return rows


def _is_clear(effect: Effect) -> bool:
    """Return whether the effect has an interval that leaves out zero."""
    return effect.low is not None and effect.high is not None and not effect.low <= 0 <= effect.high


def _name_with_aliases(effect: Effect, names: list[str]) -> str:
    """Name an effect, with the interactions of the same order that it may just as well be."""
    term = effect.contrast.term
    alternatives = [
        term_name(alias, names)
        for weight, alias in effect.contrast.aliases
        if abs(weight) == 1 and len(alias) == len(term)
    ]
    if len(alternatives) > _MOST_NAMED:
        alternatives = [*alternatives[:_MOST_ALIASES_SHOWN], "many others"]
    if alternatives:
        return f"{term_name(term, names)} (or {' or '.join(alternatives)})"
    return term_name(term, names)


def _conclusion(estimated: Effects, names: list[str], label: str) -> str:
    ranked = sorted(
        estimated.effects, key=lambda effect: (len(effect.contrast.term), -abs(effect.estimate))
    )
    largest_main = ranked[0]
    largest = max(ranked, key=lambda effect: abs(effect.estimate))
    sentences = [
        f"The largest main effect on {label} is that of {_name_with_aliases(largest_main, names)}: "
        f"{number(largest_main.estimate)} from its low level to its high."
    ]
    if largest is not largest_main:
        name = _name_with_aliases(largest, names)
        sentences.append(f"The interaction {name} is larger: {number(largest.estimate)}.")
    clear = [_name_with_aliases(effect, names) for effect in ranked if _is_clear(effect)]
    if len(clear) > _MOST_NAMED:
        clear = [*clear[:_MOST_NAMED], "more"]
    if clear:
        sentences.append(f"Clearly not zero: {listed(clear)}.")
    elif largest_main.low is not None:
        sentences.append("No effect can be told from zero.")
    return "\n".join(sentences)


def _caveats(estimated: Effects, names: list[str], signs: Signs, manifest: Manifest) -> list[str]:
    """Return what a reader must know before trusting the effects and their intervals."""
    sentences = []
    if estimated.effects[0].low is None:
        sentences.append("With one replication and so few effects, there is no interval.")
    no_width = [
        term_name(effect.contrast.term, names)
        for effect in estimated.effects
        if effect.low is not None and effect.low == effect.high and len(effect.contrast.term) <= 2
    ]
    if len(no_width) > _MOST_NAMED:
        no_width = [*no_width[:_MOST_NAMED], "more"]
    if no_width and estimated.is_random:
        sentences.append(
            f"No variance was seen in the effect of {listed(no_width)}. An interval of no width "
            "does not rule out rare events in which an effect is different."
        )
    if estimated.by_lenth:
        sentences.append("The intervals are Lenth's, which take most effects to be negligible.")
    if resolution(signs) == 3:
        sentences.append(
            "The design has resolution III, so a main effect may be an interaction of others."
        )
    planned = max(manifest.replications().values())
    if planned > estimated.replications:
        sentences.append(
            f"Left out of every condition, for failing in one: {planned - estimated.replications:,} of "
            f"{plural(planned, 'replication')}. The effects are biased if the cause bears on the response."
        )
    return sentences


def _main_effects_plot(
    mains: dict[str, Effect],
    overall_mean: float,
    levels: dict[str, list[Any]],
    label: str,
    units: dict[str, str | None],
) -> dict[str, bytes]:
    """Plot the mean response at each factor's two levels, in a panel for each factor."""
    title = "Main effects"
    if len(mains) > _MOST_PANELS:
        title = f"The {_MOST_PANELS} largest of {len(mains):,} main effects"
        mains = dict(sorted(mains.items(), key=lambda item: -abs(item[1].estimate))[:_MOST_PANELS])
    columns = min(len(mains), 4)
    rows = math.ceil(len(mains) / columns)
    size = (max(2.2 * columns + 1, 5), 2.4 * rows + 0.8)
    files: dict[str, bytes] = {}
    with plots.drawing(files, "main-effects.png", title, size) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, (name, effect) in zip(panels, mains.items(), strict=False):
            ends = [overall_mean - effect.estimate / 2, overall_mean + effect.estimate / 2]
            axes.axhline(overall_mean, color=plots.MUTED, linewidth=0.8, linestyle=":")
            axes.plot([0, 1], ends, "o-", color=plots.INK if _is_clear(effect) else plots.MUTED)
            axes.set_xticks([0, 1], [_tick_label(level) for level in levels[name]])
            axes.set(xlabel=plots.labelled(name, units.get(name)), xlim=(-0.3, 1.3))
        for axes in panels[len(mains) :]:
            axes.remove()
        figure.supylabel(f"mean {label}", fontsize=10)
    return files


def _tick_label(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _daniel_plot(estimated: Effects, names: list[str], label: str) -> dict[str, bytes]:
    """Plot the effects against their normal scores. Those that are only noise lie on a line."""
    ordered = sorted(estimated.effects, key=lambda effect: effect.estimate)
    scores = [NormalDist().inv_cdf((rank + 0.5) / len(ordered)) for rank in range(len(ordered))]
    lenth = estimated.lenth
    files: dict[str, bytes] = {}
    with plots.drawing(files, "daniel.png", "Daniel plot") as figure:
        axes = figure.subplots()
        axes.plot([effect.estimate for effect in ordered], scores, "o", color=plots.INK)
        for effect, score in zip(ordered, scores, strict=True):
            stands_out = lenth is not None and abs(effect.estimate) > lenth.me
            if len(ordered) <= _MOST_LABELLED or stands_out:
                _label_point(axes, term_name(effect.contrast.term, names), effect.estimate, score)
        if lenth:
            _draw_margins(axes, lenth, scores)
            figure.legend(loc="outside lower center", ncols=3)
        axes.set(xlabel=f"effect on {label}", ylabel="normal score")
    return files


def _label_point(axes: Any, name: str, effect: float, score: float) -> None:
    """Write a name beside a point, on the side that faces the middle of the plot."""
    offset, alignment = (-7, "right") if score > 0 else (7, "left")
    axes.annotate(
        name,
        (effect, score),
        (offset, 0),
        textcoords="offset points",
        fontsize=8,
        va="center",
        ha=alignment,
    )


def _draw_margins(axes: Any, lenth: Lenth, scores: list[float]) -> None:
    """Draw the line that pure noise would follow, and Lenth's margins on both sides of zero."""
    ends = [scores[0], scores[-1]]
    noise = [lenth.pse * score for score in ends]
    axes.plot(noise, ends, color=plots.MUTED, linewidth=0.8, label="no effects")
    for margin, style, label in (
        (lenth.me, "--", "Lenth's margin"),
        (lenth.sme, ":", "simultaneous margin"),
    ):
        axes.axvline(margin, color=plots.ACCENT, linestyle=style, linewidth=1, label=label)
        axes.axvline(-margin, color=plots.ACCENT, linestyle=style, linewidth=1)
