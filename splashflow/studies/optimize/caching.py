"""The result caching of an optimisation: the user's fractions, or those that a pilot chooses."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from splashflow.experiment.replicator import Replicator
from splashflow.spec.digests import digest_of
from splashflow.store.rounds import SavedRound, first_saved, saved_round
from splashflow.studies.selection.observations import equal_clusters

_CONDITIONS_IN_THE_PILOT = 2


def planned_fractions(
    replicator: Replicator, response: str, question: object
) -> Mapping[str, Fraction]:
    """Return the fractions that a pilot finds best for a response.

    They rest on measured times, so they are saved: a study that resumes must have the same ones.
    """
    plan, root = replicator.project.plan, replicator.folder.root
    experiment = plan.experiment
    pinned = {actor: str(fraction) for actor, fraction in experiment.pinned.items()}
    models = [plan.graph.fingerprint(), list(experiment.fractions)]
    key = digest_of([question, experiment.seed, pinned, models])
    saved = saved_round(root, key)
    if saved is None:
        conditions = experiment.conditions[:_CONDITIONS_IN_THE_PILOT]
        plan.experiment = replace(experiment, conditions=conditions, responses=(response,))
        fractions = equal_clusters(replicator).fractions
        plan.experiment, replicator.blocks, replicator.planning = experiment, [], None
        texts = {actor: str(fraction) for actor, fraction in fractions.items()}
        saved = first_saved(root, key, SavedRound("fractions", [texts]))
    return {actor: Fraction(text) for actor, text in saved.points[0].items()}
