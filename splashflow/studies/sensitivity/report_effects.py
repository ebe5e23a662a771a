"""Main effects and interactions, with the main-effects plot and the Daniel plot."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from statistics import NormalDist
from typing import Any

from splashflow.report import plots
from splashflow.report.layout import plural, table
from splashflow.report.study import Report, listed, number, span
from splashflow.stats.factorial import Contrast, Signs, resolution
from splashflow.store.manifest import Manifest
from splashflow.studies.sensitivity.effects import Effect, Effects

_MOST_ALIASES_SHOWN = 4
_MOST_NAMED = 20


def term_name(term: Sequence[int], names: Sequence[str]) -> str:
    return ":".join(names[index] for index in term)


def aliases(contrast: Contrast, names: Sequence[str]) -> list[str]:
    """Those that it cannot be told from at all."""
    return [
        f"{'-' * (w < 0)}{term_name(term, names)}" for w, term in contrast.aliases if abs(w) == 1
    ]


def roman(signs: Signs) -> str:
    found = resolution(signs)
    numerals = dict(enumerate(("I", "II", "III", "IV", "V", "VI", "VII", "VIII"), 1))
    return "full" if found is None else numerals.get(found, str(found))


def report(
    found: Effects, signs: Signs, names: list[str], response: str, manifest: Manifest
) -> Report:
    def entry(effect: Effect) -> dict[str, Any]:
        numbers = {"estimate": effect.estimate, "low": effect.low, "high": effect.high}
        return numbers | {"aliases": aliases(effect.contrast, names)}

    runs = list(manifest.conditions.values())
    levels = {
        name: [runs[list(signs[:, i]).index(s)][name] for s in (-1, 1)]
        for i, name in enumerate(names)
    }
    by_order = [
        {
            term_name(e.contrast.term, names): e
            for e in found.effects
            if len(e.contrast.term) == order
        }
        for order in (1, 2)
    ]
    data = {
        "method": "effects",
        "response": response,
        "resolution": resolution(signs),
        "effects": {name: entry(e) | {"levels": levels[name]} for name, e in by_order[0].items()},
        "interactions": {name: entry(effect) for name, effect in by_order[1].items()},
        "intervals": "lenth" if found.by_lenth else "replications",
        "lenth": found.lenth and asdict(found.lenth),
        "replications_used": found.replications,
    }
    rows = [
        (
            name,
            " to ".join(map(str, levels.get(name, ()))),
            number(e.estimate),
            span(e.low, e.high),
            _few(aliases(e.contrast, names)),
        )
        for group in by_order
        for name, e in sorted(group.items(), key=lambda item: -abs(item[1].estimate))
    ]
    header = ("factor", "from", "effect", f"{manifest.confidence:.0%} interval", "also measures")
    details = table(header, rows, ("factor", "from", "also measures"))
    goal = plots.labelled(response, manifest.responses[response])
    made = Report(_conclusion(found, names, signs, goal, manifest), details, data)
    _main_effects_plot(made, found, by_order[0], levels, goal, manifest.units)
    _daniel_plot(made, found, names, goal)
    return made


def _few(names: list[str]) -> str:
    return ", ".join(names[:_MOST_ALIASES_SHOWN]) + ", ..." * (len(names) > _MOST_ALIASES_SHOWN)


def _is_clear(effect: Effect) -> bool:
    return effect.low is not None and effect.high is not None and not effect.low <= 0 <= effect.high


def _conclusion(
    found: Effects, names: list[str], signs: Signs, goal: str, manifest: Manifest
) -> str:
    def named(effect: Effect) -> str:
        """With the interactions of its own order that it may just as well be."""
        term = effect.contrast.term
        twins = [
            term_name(t, names)
            for w, t in effect.contrast.aliases
            if abs(w) == 1 and len(t) == len(term)
        ]
        return term_name(term, names) + f" (or {' or '.join(twins)})" * bool(twins)

    ranked = sorted(found.effects, key=lambda e: (len(e.contrast.term), -abs(e.estimate)))
    top, overall = ranked[0], max(ranked, key=lambda effect: abs(effect.estimate))
    sentences = [
        f"The largest main effect on {goal} is that of {named(top)}: {number(top.estimate)} "
        "from its low level to its high."
    ]
    if overall is not top:
        sentences.append(f"The interaction {named(overall)} is larger: {number(overall.estimate)}.")
    if top.low is None:
        sentences.append("With one replication and so few effects, there is no interval.")
    elif clear := [named(effect) for effect in ranked if _is_clear(effect)]:
        sentences.append(
            f"Clearly not zero: {listed(clear[:_MOST_NAMED] + ['more'] * (len(clear) > _MOST_NAMED))}."
        )
    else:
        sentences.append("No effect can be told from zero.")
    if found.by_lenth:
        sentences.append("The intervals are Lenth's, which take most effects to be negligible.")
    if resolution(signs) == 3:
        sentences.append(
            "The design has resolution III, so a main effect may be an interaction of others."
        )
    if (asked := max(manifest.replications().values())) > found.replications:
        sentences.append(
            f"Left out of every condition, for failing in one: {asked - found.replications:,} of "
            f"{plural(asked, 'replication')}. The effects are biased if the cause bears on the response."
        )
    return "\n".join(sentences)


def _main_effects_plot(
    made: Report,
    found: Effects,
    mains: dict[str, Effect],
    levels: dict[str, list[Any]],
    goal: str,
    units: dict[str, str | None],
) -> None:
    columns = min(len(mains), 4)
    rows = math.ceil(len(mains) / columns)
    with plots.drawing(
        made.files,
        "main-effects.png",
        "Main effects",
        (max(2.2 * columns + 1, 5), 2.4 * rows + 0.8),
    ) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, (name, effect) in zip(panels, mains.items(), strict=False):
            ends = [found.mean - effect.estimate / 2, found.mean + effect.estimate / 2]
            axes.axhline(found.mean, color=plots.MUTED, linewidth=0.8, linestyle=":")
            axes.plot([0, 1], ends, "o-", color=plots.INK if _is_clear(effect) else plots.MUTED)
            axes.set_xticks(
                [0, 1], [f"{v:g}" if isinstance(v, float) else str(v) for v in levels[name]]
            )
            axes.set(xlabel=plots.labelled(name, units.get(name)), xlim=(-0.3, 1.3))
        for axes in panels[len(mains) :]:
            axes.remove()
        figure.supylabel(f"mean {goal}", fontsize=10)


def _daniel_plot(made: Report, found: Effects, names: list[str], goal: str) -> None:
    ordered = sorted(found.effects, key=lambda effect: effect.estimate)
    scores = [NormalDist().inv_cdf((i + 0.5) / len(ordered)) for i in range(len(ordered))]
    with plots.drawing(made.files, "daniel.png", "Daniel plot") as figure:
        axes = figure.subplots()
        axes.plot([effect.estimate for effect in ordered], scores, "o", color=plots.INK)
        for effect, score in zip(ordered, scores, strict=True):
            if len(ordered) <= 15 or (found.lenth and abs(effect.estimate) > found.lenth.me):
                name, side = term_name(effect.contrast.term, names), -1 if score > 0 else 1
                axes.annotate(
                    name,
                    (effect.estimate, score),
                    (7 * side, 0),
                    textcoords="offset points",
                    fontsize=8,
                    va="center",
                    ha="left" if side > 0 else "right",
                )
        if lenth := found.lenth:
            axes.plot(
                [lenth.pse * scores[0], lenth.pse * scores[-1]],
                [scores[0], scores[-1]],
                color=plots.MUTED,
                linewidth=0.8,
                label="no effects",
            )
            for margin, style, label in (
                (lenth.me, "--", "Lenth's margin"),
                (lenth.sme, ":", "simultaneous margin"),
            ):
                axes.axvline(margin, color=plots.ACCENT, linestyle=style, linewidth=1, label=label)
                axes.axvline(-margin, color=plots.ACCENT, linestyle=style, linewidth=1)
            figure.legend(loc="outside lower center", ncols=3)
        axes.set(xlabel=f"effect on {goal}", ylabel="normal score")
