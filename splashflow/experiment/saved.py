"""Follow a saved plan again, to resume an experiment or to repeat it with `--plan`."""

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from splashflow.errors import NOWHERE, InputError, Problem, invalid
from splashflow.experiment import staleness
from splashflow.experiment.reasons import differing_parts
from splashflow.experiment.request import Request
from splashflow.plan import key_parts
from splashflow.plan.loading import Project
from splashflow.plan.reuse import Numbering
from splashflow.plan.streams import Block, Plan
from splashflow.spec import eml
from splashflow.spec.workflow import Workflow
from splashflow.store.manifest import Manifest
from splashflow.store.provenance import seeds_element

_MOST_CHANGES_SHOWN = 10


def load_to_repeat(request: Request, saved: Manifest) -> Project:
    """Plan the saved experiment. Raises InputError if its results would no longer be the same."""
    # The plan settles how much is run, so the command that made it can be given again.
    project = request.load(
        functools.partial(as_eml, saved),
        replications=None,
        fractions={},
        caching=None,
        response=None,
        precision=None,
        abs_precision=None,
        budget=None,
    )
    if saved.interval is None and request.overrides.interval is None:
        project.plan.experiment = replace(project.plan.experiment, interval=None)
        message = "the plan was made when all intervals were t intervals, so these are too"
        project.warnings.append(Problem(NOWHERE, message, "--interval skew allows for skew"))
    # Revisions are numbered within a folder, so only the plan's own folder can tell of their files.
    changed = changes(saved, project.plan, staleness.FOLDER_PARTS)
    plan_file = Path(request.options["plan"]).resolve()
    changed += [
        f"file {name}" for name in staleness.changed_files(project, saved, plan_file.parent)
    ]
    counts = {None, *saved.replications().values()}
    if saved.planning:
        counts.add(saved.planning.goal.cap)
    if request.overrides.replications not in counts:
        changed.append("the number of replications")
    # Another Python may well give the same numbers, and is all that a colleague may have.
    if not all(change.endswith(": Python") for change in changed):
        listed = "; ".join(changed[:_MOST_CHANGES_SHOWN])
        raise invalid(
            f"the plan cannot be repeated, because of changes to {listed}",
            "go back to the files and options that it was made with, or run without --plan",
        )
    if changed:
        message = f"the plan was made with Python {saved.versions['python']}, so results may differ"
        project.warnings.append(Problem(NOWHERE, message))
    return project


def by_numbering(blocks: Sequence[Block]) -> Iterator[tuple[Numbering, list[Block]]]:
    """Yield each run of blocks that are numbered alike, with its numbering."""
    for _, group in itertools.groupby(blocks, lambda block: block.start):
        alike = list(group)
        yield alike[0].numbering, alike


def as_eml(saved: Manifest, workflow: Workflow, replaced: eml.Eml) -> eml.Eml:
    """Return an experiment with the saved conditions and seeds, in place of `replaced`."""
    counts = saved.replications()
    conditions = []
    for no, settings in saved.settings.items():
        levels = tuple(
            eml.Level(at=workflow.at, name=name, value=value, path=path)
            for name, value, path in settings
        )
        conditions.append(eml.Condition(no=no, replication=counts[no], levels=levels))
    repeated = eml.Eml(
        at=workflow.at,
        seed=saved.seed,
        confidence=saved.confidence,
        interval=saved.interval,
        stopping=eml.Stopping(rarest=saved.rarest),
        conditions=tuple(conditions),
        seeds=seeds_element(saved.independent, saved.first_seeds()),
    )
    return saved.draws.stated.added_to(repeated) if saved.draws else repeated


def expand(saved: Manifest, plan: Plan) -> list[Block]:
    """Return the saved blocks, planned again for the models as they are now."""
    conditions = {condition.no: condition for condition in plan.experiment.conditions}
    blocks = []
    for numbering, saved_blocks in by_numbering(saved.blocks):
        counts = {conditions[block.condition]: block.count for block in saved_blocks}
        blocks += plan.blocks(numbering, counts)
    return blocks


def changes(saved: Manifest, plan: Plan, ignored: Collection[str] = ()) -> list[str]:
    """List what has changed since the plan was saved, but for responses and the `ignored` parts."""
    if list(saved.conditions) != [condition.no for condition in plan.experiment.conditions]:
        return ["the conditions"]
    nodes = [name for name, node in plan.graph.nodes.items() if node.kind != "response"]
    same_nodes = set(nodes) == {name for name, kind in saved.nodes.items() if kind != "response"}
    if not same_nodes or set(saved.blocks[0].fractions) != set(plan.graph.stochastic):
        return ["the workflow's actors"]
    try:
        blocks = expand(saved, plan)
    except (InputError, ValueError):
        return ["the workflow"]
    changed = []
    for old, new in zip(saved.blocks, blocks, strict=True):
        for name in nodes:
            for old_key, new_key in zip(
                old.feeds[name].streams, new.feeds[name].streams, strict=False
            ):
                parts = differing_parts(saved.streams[old_key], plan.streams[new_key].recipe)
                changed += [f"{name}: {part}" for part in parts]
    # What follows from a change upstream need not be listed too.
    causes = [change for change in changed if f": {key_parts.DATA_PREFIX}" not in change]
    ignored_ends = tuple(f": {part}" for part in ignored)
    return [
        change for change in dict.fromkeys(causes or changed) if not change.endswith(ignored_ends)
    ]
