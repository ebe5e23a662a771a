"""Builds the files that record what an experiment was: its EML, and each condition's folder."""

import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from splashflow.plan.distributions import written
from splashflow.plan.experiment import Condition
from splashflow.plan.sampler import SCRAMBLE
from splashflow.plan.seeds import Seeds
from splashflow.plan.streams import Block, Plan
from splashflow.spec import eml
from splashflow.spec.writer import to_xml
from splashflow.store.folder import condition_folder, run_folder, stream_folder
from splashflow.store.manifest import level, settings
from splashflow.store.sheets import sheet


def experiment_eml(plan: Plan, root: Path, blocks: Sequence[Block] = ()) -> bytes:
    """Return the experiment as an EML file for the folder `root`, with all overrides written in.

    Given the `blocks` of one round, the file has their replications and fractions.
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
            eml.GivenFraction(actor=name, value=str(share))
            for name, share in experiment.pinned.items()
            if name != SCRAMBLE
        ),
    )
    budget = None if goal.budget is None else str(goal.budget)
    stopping = eml.Stopping(**asdict(goal) | {"budget": budget}, responses=experiment.responses[1:])
    firsts = {name: seeds.low for name, seeds in experiment.given_seeds.items()}
    document = eml.Eml(
        model=workflow.name,
        archive=os.path.relpath(workflow.at.path, root) if workflow.at.path else None,
        seed=experiment.seed,
        confidence=experiment.confidence,
        interval="t" if experiment.interval == "t" else None,
        conditions=tuple(_condition(plan, condition, root) for condition in experiment.conditions),
        seeds=seeds_element(experiment.independent, firsts),
        caching=caching,
        stopping=stopping if stopping.meaning() else None,
    )
    return to_xml(plan.stated_uncertainty(root).added_to(document)).encode()


def seeds_element(independent: bool, firsts: Mapping[str, int]) -> eml.Seeds | None:
    """Return the <seeds> of an EML file, or None if it needs none."""
    if independent:
        return eml.Seeds(mode="independent")
    listed = tuple(eml.FirstSeed(name=name, value=value) for name, value in firsts.items())
    return eml.Seeds(firsts=listed) if listed else None


def _condition(plan: Plan, condition: Condition, root: Path) -> eml.Condition:
    levels = tuple(
        eml.Level(name=name, value=value, path=path)
        for name, value, path in settings(plan, condition, root)
    )
    count = None if plan.experiment.goal.is_open else condition.replications
    return eml.Condition(no=condition.no, replication=count, levels=levels)


def condition_files(plan: Plan, blocks: Sequence[Block]) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return the files of the conditions' folders, and their links to the folders of their runs.

    Both are keyed by their paths from the experiment's folder.
    """
    files, links = {}, {}
    nodes = plan.graph.nodes
    with_files = [name for name, node in nodes.items() if node.action.has_run_folder]
    models = [name for name, node in nodes.items() if node.kind in ("actor", "dataset")]
    by_condition = defaultdict(list)
    for block in sorted(blocks, key=lambda block: block.start):
        by_condition[block.condition].append(block)
    for condition in plan.experiment.conditions:
        folder = condition_folder(condition.no)
        condition_blocks = by_condition[condition.no]
        files[f"{folder}/parameters.csv"] = _parameters(plan, condition)
        seeds = seeds_used(condition_blocks, lambda _, key: plan.named_seeds(key))
        if with_files or seeds:
            files[f"{folder}/executions.csv"] = _executions(condition_blocks, with_files, seeds)
        for name in models:
            # A model may have another stream in a later round. Its links are then numbered.
            keys = dict.fromkeys(block.feeds[name].stream for block in condition_blocks)
            for number, key in enumerate(keys, 1):
                link = name.replace("/", ".")
                if number > 1:
                    link += f".{number}"
                links[f"{folder}/{link}"] = stream_folder(name, key)
    return files, links


def _parameters(plan: Plan, condition: Condition) -> bytes:
    """Return parameters.csv, which has the value or the distribution of every parameter in a condition."""
    values, parameters = plan.experiment.values(condition), plan.graph.parameters
    for parameter, distribution in plan.graph.uncertain.drawn.items():
        values[parameter] = written(distribution, plan.graph.workflow.at.folder)
    rows = [(parameters.labels[p], p.owner, level(values[p]), p.field.unit) for p in parameters.all]
    return sheet(("parameter", "actor", "value", "unit"), rows)


def seeds_used(
    blocks: Sequence[Block], sequences: Callable[[str, str], Mapping[str, Seeds]]
) -> dict[str, list[int]]:
    """Return each seed's value in each of one condition's replications, by the seed's name.

    `sequences` gives the named seeds of an actor's stream, from the actor and the stream's key.
    """
    columns: dict[str, list[int]] = defaultdict(list)
    for block in blocks:
        for actor, feed in block.feeds.items():
            if actor not in block.fractions:
                continue
            instances = feed.reuse.image(block.replications)
            for name, seeds in sequences(actor, feed.stream).items():
                values = seeds.of_all(instances)
                if len(values) < block.count:
                    positions = feed.reuse.of_all(block.replications) - instances.start
                    values = [values[position] for position in positions.tolist()]
                columns[name] += values
    return dict(columns)


def _executions(
    blocks: Sequence[Block], nodes: Sequence[str], seeds: Mapping[str, list[int]]
) -> bytes:
    """Return executions.csv, which has the run folders and the seeds of each replication."""
    folders = [
        [
            run_folder(name, block.feeds[name].stream, block.feeds[name].reuse(i))
            for block in blocks
            for i in block.replications
        ]
        for name in nodes
    ]
    rows = zip(itertools.count(1), *folders, *seeds.values())
    header = ("replication", *nodes, *seeds)
    if nodes:
        return sheet(header, rows)
    # Cheap functions have millions of replications, and whole numbers need no quoting.
    line = b",".join([b"%d"] * len(header)) + b"\n"
    return sheet(header, ()) + b"".join(map(line.__mod__, rows))
