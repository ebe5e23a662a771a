"""Estimate each condition's responses, in one round or in as many as the planner asks for."""

from splashflow.errors import RunError
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.idle_reductions import idle_reductions
from splashflow.experiment.replicator import Replicator
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.series_sheet import SeriesSheet
from splashflow.experiment.warm_advice import warm_advice
from splashflow.store.manifest import Manifest


def estimate(replicator: Replicator, began: float, repeat: Manifest | None = None) -> Findings:
    """Run the whole experiment, write its tables, and add what it measured to the catalogue.

    `began` is when the budget's clock started. `repeat` is a saved plan to follow to the letter.
    """
    project, ledger = replicator.project, replicator.ledger
    priors = Priors(project, replicator.folder.root)
    if repeat:
        from splashflow.experiment.saved import expand

        replicator.planning = repeat.planning
        replicator.add(expand(repeat, project.plan))
    elif project.plan.experiment.is_adaptive:
        from splashflow.experiment.adaptive.rounds import Rounds

        Rounds(project, ledger, priors, replicator.saved, replicator.workers).run(replicator, began)
    else:
        replicator.add(project.blocks)
    replicator.stop_watching()
    series = SeriesSheet(project.plan.graph, ledger, replicator.folder.root)
    findings = replicator.conclude(series.files)
    replicator.activity.remarks += series.notes
    replicator.activity.remarks += [
        f"warning: {problem}" for problem in idle_reductions(replicator)
    ]
    replicator.activity.remarks += warm_advice(replicator)
    priors.learn(replicator.blocks, ledger)
    if priors.catalogue.trouble:
        replicator.activity.remarks.append(priors.catalogue.trouble)
    if faults := series.problems.errors:
        kept = "The other tables are written, and correcting a series runs no model."
        raise RunError("\n".join([*map(str, faults), kept]))
    return findings
