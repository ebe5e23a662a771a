"""The outcome of selecting the best."""

from dataclasses import dataclass

from splashflow.report import plots
from splashflow.report.layout import plural, table
from splashflow.report.study import Report, described, listed, number, precisely, span
from splashflow.stats.selection import Selection
from splashflow.store.manifest import Manifest


@dataclass(frozen=True)
class Question:
    method: str
    goal: str
    """The response, or the reward."""
    unit: str | None
    delta: float
    minimize: bool
    first_stage: int
    unvarying: list[int]
    """The conditions of a stochastic workflow whose first stage gave only one value."""


def report(found: Selection, question: Question, manifest: Manifest, cluster: int) -> Report:
    """The procedures maximise, so for a least value their numbers are turned back here."""
    sign, numbers = -1 if question.minimize else 1, list(manifest.conditions)
    verdicts = dict.fromkeys(range(len(numbers)), "ruled out")
    verdicts |= dict.fromkeys(found.contenders, "contender") | {found.best: "best"}
    means = [sign * mean for mean in found.means]
    gaps = [sorted((sign * low + 0.0, sign * high + 0.0)) for low, high in found.gaps or ()]
    systems = [
        {"no": no, "mean": means[i], "observations": found.counts[i], "verdict": verdicts[i]}
        | (dict(zip(("low", "high"), gaps[i], strict=True)) if gaps else {})
        | ({"behind": found.behind[i]} if found.behind else {})
        for i, no in enumerate(numbers)
    ]
    data = {
        "method": question.method,
        "delta": question.delta,
        "minimize": question.minimize,
        "first_stage": question.first_stage,
        "cluster_size": cluster,
        "best": numbers[found.best],
        "contenders": [numbers[i] for i in found.contenders],
        "ruled_out": [numbers[i] for i, verdict in verdicts.items() if verdict == "ruled out"],
        "unvarying": question.unvarying,
        "h": found.h,
        "systems": systems,
    }
    shown = precisely(*means)
    factors = list(manifest.conditions[numbers[0]])
    header = [
        "condition",
        *factors,
        "observations",
        "mean",
        "gap to the best other" if gaps else "behind the best, paired",
        "verdict",
    ]
    rows = [
        [
            no,
            *manifest.conditions[no].values(),
            found.counts[i],
            shown[i],
            number(found.behind[i]) if found.behind else span(*gaps[i]),
            verdicts[i],
        ]
        for i, no in enumerate(numbers)
    ]
    method = "Rinott's procedure" if gaps else "The KN procedure"
    cost = f"{method} took {plural(sum(found.counts), 'observation')}"
    cost += f", each the mean of {cluster} replications." if cluster > 1 else "."
    if found.behind and len(set(found.counts)) > 1:
        cost += " Means of different numbers of them do not compare, and the paired gaps do."
    made = Report(
        _conclusion(found, question, manifest, means),
        f"{table(header, rows, ('verdict',))}\n\n{cost}",
        data,
        caveat="These are the plain means of the responses. The procedure chose each condition's "
        "replications from its data, so the intervals are approximate. The guarantee is the conclusion's.",
    )
    placed = [means[found.best] - sign * gap for gap in found.behind] if found.behind else means
    _plot(made, question, manifest, placed, gaps, list(verdicts.values()))
    return made


def _conclusion(
    found: Selection, question: Question, manifest: Manifest, means: list[float]
) -> str:
    numbers, unit = list(manifest.conditions), f" {question.unit}" if question.unit else ""
    best, delta = numbers[found.best], f"{number(question.delta)}{unit}"
    sentences = [
        f"The {'lowest' if question.minimize else 'highest'} mean {question.goal} is in "
        f"{described(best, manifest)}: {precisely(*means)[found.best]}{unit}.",
        f"If one condition leads all others by {delta} or more, this is it with probability "
        f"{manifest.confidence:.0%} or more.",
    ]
    if question.unvarying:
        sentences[1] = (
            f"Warning: the first stage saw no variance in condition {listed(list(map(str, question.unvarying)))}. "
            "If rare events matter there, this verdict has no guarantee: give a larger --first-stage."
        )
    if ties := [str(numbers[i]) for i in found.contenders if means[i] == means[found.best]]:
        sentences.append(f"It ties exactly with {listed(ties)}.")
    if found.contenders:
        rivals = listed([str(numbers[i]) for i in found.contenders])
        sentences.append(f"Within {delta} of it, and so still in contention: {rivals}.")
    if others := len(numbers) - 1 - len(found.contenders):
        sentences.append(
            f"{plural(others, 'other condition')} {'is' if others == 1 else 'are'} ruled out."
        )
    return "\n".join(sentences)


def _plot(
    made: Report,
    question: Question,
    manifest: Manifest,
    means: list[float],
    gaps: list[list[float]],
    verdicts: list[str],
) -> None:
    colours = [{"best": plots.ACCENT, "contender": plots.INK}.get(v, plots.MUTED) for v in verdicts]
    names = [
        f"{described(no, manifest).removeprefix('condition ')}: {verdict}"
        for no, verdict in zip(manifest.conditions, verdicts, strict=True)
    ]
    size, goal = plots.tall_enough(len(means)), plots.labelled(question.goal, question.unit)
    with plots.drawing(
        made.files, "selection.png", f"Mean {question.goal} by condition", size
    ) as figure:
        axes = figure.subplots()
        plots.intervals(axes, [(mean, None, None) for mean in means], colours)
        best = means[verdicts.index("best")]
        edge = best + question.delta * (1 if question.minimize else -1)
        axes.axvspan(
            *sorted((best, edge)), color=plots.ACCENT, alpha=0.1, label="within delta of the best"
        )
        axes.set_yticks(range(len(names)), names)
        axes.set_xlabel(goal if gaps else f"{goal}: the best's mean, less the paired gap")
        figure.legend(loc="outside lower right")
    if gaps:
        title = f"Comparisons with the best, jointly {manifest.confidence:.0%}"
        with plots.drawing(made.files, "mcb.png", title, size) as figure:
            axes, extreme = figure.subplots(), min if question.minimize else max
            leads = [mean - extreme(means[:i] + means[i + 1 :]) for i, mean in enumerate(means)]
            plots.intervals(
                axes,
                [(lead, low, high) for lead, (low, high) in zip(leads, gaps, strict=True)],
                colours,
            )
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_yticks(range(len(names)), names)
            axes.set_xlabel(f"{goal}, less the best of the others")
