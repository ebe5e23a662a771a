"""Report which condition was selected as the best, and how the others compare."""

from dataclasses import dataclass
from typing import Any

from splashflow.report import plots
from splashflow.report.layout import Table, listed, plural
from splashflow.report.naming import Naming, varied_factors
from splashflow.report.study import Report, described, number, percent, precisely, span
from splashflow.stats.first_stage import CheckedSelection, Doubts
from splashflow.stats.selection import Selection
from splashflow.store.manifest import Manifest

_MOST_NAMED = 10
_UNEQUAL_COUNTS = (
    "Means of different numbers of observations do not compare, and the paired gaps do."
)


@dataclass(frozen=True)
class Question:
    """What the selection was asked, and by which method."""

    method: str
    goal: str
    """The name of what is compared: the response, or the reward."""
    unit: str | None
    delta: float
    """The smallest difference that matters."""
    minimize: bool
    first_stage: int
    """The number of observations of each condition that the user asked to begin with."""


@dataclass(frozen=True)
class _System:
    """One condition's outcome, in the sign of the goal. The procedures call it a system."""

    no: int
    mean: float
    observations: int
    verdict: str
    """Either "best", "contender" or "ruled out"."""
    gap: tuple[float, float] | None
    """From Rinott's procedure: the interval for the mean less the best of the others."""
    behind: float | None
    """From KN: how far it trails the best, on the observations that both have."""


def report(
    checked: CheckedSelection, question: Question, manifest: Manifest, cluster: int
) -> Report:
    """Report a selection in which each observation is the mean of `cluster` replications."""
    selection, doubts = checked.selection, checked.doubts
    systems = _systems(selection, question, manifest)
    best = systems[selection.best]
    data = {
        "method": question.method,
        "delta": question.delta,
        "minimize": question.minimize,
        "first_stage": checked.first_stage,
        "cluster_size": cluster,
        "best": best.no,
        "contenders": [system.no for system in systems if system.verdict == "contender"],
        "ruled_out": [system.no for system in systems if system.verdict == "ruled out"],
        "unvarying": [systems[index].no for index in doubts.unvarying],
        "skewed": [systems[index].no for index in doubts.skewed],
        "guaranteed": not doubts.void_guarantee,
        "h": selection.h,
        "systems": [_to_dict(system) for system in systems],
    }
    files = _plot_means(systems, best, question, manifest)
    if selection.gaps:
        files |= _plot_gaps(systems, question, manifest)
    answer = Report(
        _conclusion(systems, best, question, manifest, doubts),
        _describe_effort(selection, cluster),
        data,
        files,
        caveat="The estimates for each condition are the plain means of the responses. The procedure chose "
        "the replications from their data, so those intervals are approximate. Go by the conclusion.",
        tables=[_table(systems, manifest)],
    )
    for caveat in _caveats(doubts, systems, checked.first_stage):
        answer.qualify(caveat)
    if checked.first_stage > question.first_stage:
        answer.notes.append(
            f"The first stage was lengthened from {question.first_stage:,} observations to "
            f"{checked.first_stage:,}, to allow for rare events and long tails."
        )
    if selection.behind and len(set(selection.counts)) > 1:
        answer.notes.append(_UNEQUAL_COUNTS)
    return answer


def on_ending_below_floor(count: int, floor: int, rarest: float) -> str:
    """Say what it takes to allow for a rare event, when a condition had only `count` observations."""
    return (
        f"A condition was judged on only {count:,} observations, and the verdict is often wrong if a rare loss or gain "
        f"matters. To allow for one with a chance of {rarest * 100:g}%, give --rarest {rarest:g}, "
        f"which takes {floor:,} of each."
    )


def _caveats(doubts: Doubts, systems: list[_System], stage: int) -> list[str]:
    """Say why the guarantee does not hold, or holds only roughly."""

    def named(indices: list[int]) -> str:
        numbers = [str(systems[index].no) for index in indices]
        if len(numbers) > _MOST_NAMED:
            numbers[_MOST_NAMED:] = ["more"]
        return f"condition {listed(numbers)}"

    caveats = []
    if doubts.unvarying:
        caveats.append(
            f"Warning: the first stage saw no variance in {named(doubts.unvarying)}. "
            "If rare events matter there, this verdict has no guarantee: give a smaller --rarest."
        )
    if in_step := [index for index in doubts.in_step if index not in doubts.unvarying]:
        caveats.append(
            f"The best's difference from {named(in_step)} was the same in all {stage:,} observations of the "
            "first stage. The verdict holds unless they differ in an event too rare to have been "
            "seen: to look for one, give a smaller --rarest."
        )
    if doubts.unsettled:
        caveats.append(
            f"Warning: a few extreme observations carry most of the variance in {named(doubts.unsettled)}, "
            f"even in a first stage of {stage:,}, so this verdict has no guarantee: give a larger --first-stage."
        )
    if doubts.skewed and not doubts.void_guarantee:
        caveats.append(
            f"The probability is approximate, as the observations have a long tail in {named(doubts.skewed)}."
        )
    return caveats


def _systems(selection: Selection, question: Question, manifest: Manifest) -> list[_System]:
    # The procedures maximise, so to minimise they were given negated values.
    sign = -1 if question.minimize else 1
    systems = []
    for index, no in enumerate(manifest.conditions):
        if index == selection.best:
            verdict = "best"
        elif index in selection.contenders:
            verdict = "contender"
        else:
            verdict = "ruled out"
        gap = None
        if selection.gaps:
            # Adding 0.0 turns -0.0 into 0.0.
            low, high = sorted(sign * end + 0.0 for end in selection.gaps[index])
            gap = (low, high)
        behind = selection.behind[index] if selection.behind else None
        mean = sign * selection.means[index]
        systems.append(_System(no, mean, selection.counts[index], verdict, gap, behind))
    return systems


def _to_dict(system: _System) -> dict[str, Any]:
    entry = {
        "no": system.no,
        "mean": system.mean,
        "observations": system.observations,
        "verdict": system.verdict,
    }
    if system.gap:
        entry["low"], entry["high"] = system.gap
    if system.behind is not None:
        entry["behind"] = system.behind
    return entry


def _table(systems: list[_System], manifest: Manifest) -> Table:
    factors = varied_factors(manifest)
    comparison = "gap to the best other" if systems[0].gap else "behind the best, paired"
    header = ["condition", *factors, "observations", "mean", comparison, "verdict"]
    means = precisely(*(system.mean for system in systems))
    rows = [
        [
            system.no,
            *(manifest.conditions[system.no][factor] for factor in factors),
            system.observations,
            mean,
            span(*system.gap) if system.gap else number(system.behind),
            system.verdict,
        ]
        for system, mean in zip(systems, means, strict=True)
    ]
    return Table(header, rows, left=("verdict",))


def _describe_effort(selection: Selection, cluster: int) -> str:
    method = "Rinott's procedure" if selection.gaps else "The KN procedure"
    text = f"{method} took {plural(sum(selection.counts), 'observation')}"
    text += f", each the mean of {cluster} replications." if cluster > 1 else "."
    return text


def _conclusion(
    systems: list[_System], best: _System, question: Question, manifest: Manifest, doubts: Doubts
) -> str:
    unit = f" {question.unit}" if question.unit else ""
    delta = f"{number(question.delta)}{unit}"
    extreme = "lowest" if question.minimize else "highest"
    best_mean = precisely(*(system.mean for system in systems))[systems.index(best)]
    sentences = [
        f"The {extreme} mean {question.goal} is in {described(best.no, manifest)}: {best_mean}{unit}."
    ]
    if not doubts.void_guarantee:
        sentences.append(
            f"If one condition leads all others by {delta} or more, this is it with probability "
            f"{percent(manifest.confidence)} or more."
        )
        if manifest.blocks[0].fractions:
            sentences.append("That holds unless an event too rare to have been seen moves a mean.")
    contenders = [system for system in systems if system.verdict == "contender"]
    ties = [str(system.no) for system in contenders if system.mean == best.mean]
    if ties:
        sentences.append(f"It ties exactly with {listed(ties)}.")
    if contenders:
        rivals = listed([str(system.no) for system in contenders])
        sentences.append(f"Within {delta} of it, and so still in contention: {rivals}.")
    ruled_out = len(systems) - 1 - len(contenders)
    if ruled_out:
        verb = "is" if ruled_out == 1 else "are"
        sentences.append(f"{plural(ruled_out, 'other condition')} {verb} ruled out.")
    return "\n".join(sentences)


def _plot_means(
    systems: list[_System], best: _System, question: Question, manifest: Manifest
) -> dict[str, bytes]:
    """Plot each condition's mean, and the indifference zone beside the best."""
    sign = -1 if question.minimize else 1
    label = plots.labelled(question.goal, question.unit)
    if best.behind is not None:
        # KN's means are over different numbers of observations, and only its paired gaps compare.
        label += ": the best's mean, less the paired gap"
    rows = []
    for system in systems:
        position = system.mean if system.behind is None else best.mean - sign * system.behind
        rows.append((position, None, None))
    zone = sorted((best.mean, best.mean - sign * question.delta))
    title = f"Mean {question.goal} by condition"
    files: dict[str, bytes] = {}
    with plots.drawing(files, "selection.png", title, plots.tall_enough(len(systems))) as figure:
        axes = figure.subplots()
        plots.intervals(axes, rows, _colours(systems))
        axes.axvspan(*zone, color=plots.ACCENT, alpha=0.1, label="within delta of the best")
        axes.set_yticks(range(len(systems)), _row_labels(systems, manifest))
        axes.set_xlabel(label)
        figure.legend(loc="outside lower right")
    return files


def _plot_gaps(systems: list[_System], question: Question, manifest: Manifest) -> dict[str, bytes]:
    """Plot the multiple comparisons with the best (MCB) that Rinott's procedure gives."""
    rows = []
    for system in systems:
        assert system.gap is not None
        others = [other.mean for other in systems if other is not system]
        best_other = min(others) if question.minimize else max(others)
        rows.append((system.mean - best_other, *system.gap))
    label = plots.labelled(question.goal, question.unit)
    title = f"Comparisons with the best, jointly {percent(manifest.confidence)}"
    files: dict[str, bytes] = {}
    with plots.drawing(files, "mcb.png", title, plots.tall_enough(len(systems))) as figure:
        axes = figure.subplots()
        plots.intervals(axes, rows, _colours(systems))
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(systems)), _row_labels(systems, manifest))
        axes.set_xlabel(f"{label}, less the best of the others")
    return files


def _colours(systems: list[_System]) -> list[str]:
    colours = {"best": plots.ACCENT, "contender": plots.INK, "ruled out": plots.MUTED}
    return [colours[system.verdict] for system in systems]


def _row_labels(systems: list[_System], manifest: Manifest) -> list[str]:
    naming = Naming(manifest)
    return [f"{naming.condition(system.no)}: {system.verdict}" for system in systems]
