"""A saved plan, followed again."""

import itertools
from collections.abc import Iterator, Sequence

from splashflow.errors import InputError
from splashflow.plan.reuse import Round
from splashflow.plan.streams import Block, Plan
from splashflow.spec import eml
from splashflow.spec.workflow import Workflow
from splashflow.store.manifest import Manifest


def by_round(blocks: Sequence[Block]) -> Iterator[tuple[Round, list[Block]]]:
    for start, group in itertools.groupby(blocks, lambda block: block.start):
        own = list(group)
        yield Round(own[0].fractions, start), own


def as_eml(saved: Manifest, workflow: Workflow, replaced: eml.Eml) -> eml.Eml:
    """The saved experiment's conditions and seeds."""
    counts = saved.replications()
    conditions = tuple(
        eml.Condition(
            no=no,
            replication=counts[no],
            levels=tuple(eml.Level(at=workflow.at, name=n, value=v, path=p) for n, v, p in levels),
        )
        for no, levels in saved.settings.items()
    )
    return eml.Eml(
        seed=saved.seed,
        confidence=saved.confidence,
        conditions=conditions,
        seeds=eml.Seeds(mode="independent" if saved.independent else "common"),
    )


def expand(saved: Manifest, plan: Plan) -> list[Block]:
    """The saved rounds, for the models as they are now."""
    conditions = {condition.no: condition for condition in plan.experiment.conditions}
    return [
        block
        for round_, own in by_round(saved.blocks)
        for block in plan.blocks(round_, {conditions[b.condition]: b.count for b in own})
    ]


def changes(saved: Manifest, plan: Plan) -> list[str]:
    """What has changed since the plan was saved, apart from responses."""
    if list(saved.conditions) != [condition.no for condition in plan.experiment.conditions]:
        return ["the conditions"]
    nodes = {name for name, node in plan.graph.nodes.items() if node.kind != "response"}
    same_nodes = nodes == {name for name, kind in saved.nodes.items() if kind != "response"}
    if not same_nodes or set(saved.blocks[0].fractions) != set(plan.graph.stochastic):
        return ["the workflow's actors"]
    try:
        now = expand(saved, plan)
    except (InputError, ValueError):
        return ["the workflow"]
    found = []
    for old, new in zip(saved.blocks, now, strict=True):
        for name in (name for name in plan.graph.nodes if name in nodes):
            was, recipe = (
                saved.streams[old.feeds[name].stream],
                plan.streams[new.feeds[name].stream].recipe,
            )
            parts = [part for part in {**was, **recipe} if was.get(part) != recipe.get(part)]
            found += [f"{name}: {part}" for part in parts]
    # What follows from a change upstream need not be listed too.
    own = [change for change in found if ": the data for " not in change]
    return list(dict.fromkeys(own or found))
