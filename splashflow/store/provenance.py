"""The files that say what an experiment was: its EML, and each condition's folder."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from splashflow.plan.actions import Load, Program
from splashflow.plan.experiment import Condition
from splashflow.plan.streams import Block, Plan
from splashflow.spec import eml
from splashflow.spec.writer import to_xml
from splashflow.store.folder import condition_folder, run_folder, stream_folder
from splashflow.store.manifest import level, settings
from splashflow.store.sheets import sheet


def experiment_eml(plan: Plan, root: Path, blocks: Sequence[Block] = ()) -> bytes:
    """The experiment, with everything from the command line written in.

    With `blocks` of one round, it has their replications and fractions.
    """
    experiment, workflow = plan.experiment, plan.graph.workflow
    if blocks:
        counts = {block.condition: block.count for block in blocks}
        conditions = tuple(replace(c, replications=counts[c.no]) for c in experiment.conditions)
        pinned = {
            actor: fraction for actor, fraction in blocks[0].fractions.items() if fraction < 1
        }
        experiment = replace(experiment, conditions=conditions, pinned=pinned, auto=False)
    goal = experiment.goal
    caching = eml.Caching(
        mode="auto" if experiment.auto else "off",
        response=experiment.response,
        fractions=tuple(
            eml.GivenFraction(actor=a, value=str(f)) for a, f in experiment.pinned.items()
        ),
    )
    stopping = eml.Stopping(**asdict(goal) | {"budget": goal.budget and str(goal.budget)})
    whole = eml.Eml(
        model=workflow.name,
        archive=os.path.relpath(workflow.at.path, root) if workflow.at.path else None,
        seed=experiment.seed,
        confidence=experiment.confidence,
        conditions=tuple(_condition(plan, condition, root) for condition in experiment.conditions),
        seeds=eml.Seeds(mode="independent") if experiment.independent else None,
        caching=caching,
        stopping=stopping if goal.is_open else None,
    )
    return to_xml(whole).encode()


def _condition(plan: Plan, condition: Condition, root: Path) -> eml.Condition:
    levels = tuple(
        eml.Level(name=n, value=v, path=p) for n, v, p in settings(plan, condition, root)
    )
    count = None if plan.experiment.goal.is_open else condition.replications
    return eml.Condition(no=condition.no, replication=count, levels=levels)


def condition_files(plan: Plan, blocks: Sequence[Block]) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files of each condition's folder, and its links to the folders of its runs."""
    files, links = {}, {}
    nodes = plan.graph.nodes
    with_files = [name for name, node in nodes.items() if isinstance(node.action, Program | Load)]
    models = [name for name, node in nodes.items() if node.kind in ("actor", "dataset")]
    by_condition = defaultdict(list)
    for block in blocks:
        by_condition[block.condition].append(block)
    for condition in plan.experiment.conditions:
        folder, own = condition_folder(condition.no), by_condition[condition.no]
        files[f"{folder}/parameters.csv"] = _parameters(plan, condition)
        if with_files:
            files[f"{folder}/executions.csv"] = _executions(own, with_files)
        for name in models:
            for number, key in enumerate(dict.fromkeys(b.feeds[name].stream for b in own), 1):
                place = name.replace("/", ".") + f".{number}" * (number > 1)
                links[f"{folder}/{place}"] = stream_folder(name, key)
    return files, links


def _parameters(plan: Plan, condition: Condition) -> bytes:
    values, parameters = plan.experiment.values(condition), plan.graph.parameters
    rows = [(parameters.labels[p], p.owner, level(values[p]), p.field.unit) for p in parameters.all]
    return sheet(("parameter", "actor", "value", "unit"), rows)


def _executions(blocks: Sequence[Block], nodes: Sequence[str]) -> bytes:
    folders = (
        [run_folder(name, block.feeds[name].stream, block.feeds[name].reuse(i)) for name in nodes]
        for block in blocks
        for i in block.replications
    )
    return sheet(("replication", *nodes), ((n, *row) for n, row in enumerate(folders, 1)))
