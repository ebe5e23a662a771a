"""Run an experiment in rounds: ask the planner, run what it proposes, and tell it the results."""

import math
import time
from collections.abc import Sequence

import numpy as np

from splashflow.experiment import saved as saved_plans
from splashflow.experiment.adaptive.choice import LEAST_CLUSTERS
from splashflow.experiment.adaptive.costs import CostBook
from splashflow.experiment.adaptive.planner import Planner, Proposal
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.adaptive.running_stats import Floats, ResponseKind
from splashflow.experiment.origins import follow_from_further_fields
from splashflow.experiment.replicator import Replicator
from splashflow.plan.loading import Project
from splashflow.plan.reuse import Numbering
from splashflow.plan.seeds import DEFAULT_HIGH
from splashflow.plan.streams import Block, Plan
from splashflow.stats.caching import CachingGraph
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, Planning, RoundNote
from splashflow.store.observations import observe

_SECONDS_TO_WRITE_A_ROW = 6e-6
_REPLICATIONS_TO_PLAN_FOR = 5000
"""What a study that wants only the fractions is taken to run of each condition."""
_NO_RESPONSE = ""
"""Stands in for a response in a workflow that has none, and runs to a budget."""
_TRIALS = ("probe", "pilot")


class Rounds:
    """The rounds of one experiment. It takes over those of the saved plan, if they still apply.

    `pilot_only` is for a study that wants only the fractions, from `run_pilot`.
    """

    def __init__(
        self,
        project: Project,
        ledger: Ledger,
        priors: Priors,
        saved: Manifest | None,
        workers: int,
        pilot_only: bool = False,
    ) -> None:
        experiment = project.plan.experiment
        self.blocks: list[Block] = []
        """Those of all rounds so far."""
        self.planning = Planning(
            response=experiment.response,
            responses=list(experiment.responses),
            auto=experiment.auto,
            pinned=experiment.pinned,
            goal=experiment.goal,
        )
        self._plan, self._ledger, self._priors = project.plan, ledger, priors
        self._goal = experiment.goal
        self._costs = CostBook(project, ledger, priors)
        self._planner = _make_planner(project.plan, workers, pilot_only)
        self._latest_blocks: list[Block] = []
        self._out_of_time = False
        self._was_interrupted = False
        self._awaits_carrying = False
        """Whether outputs have gained fields, so that the ledger may lack the saved rounds' runs."""
        self._seconds_per_cost = 1 / workers
        """Wall-clock seconds for a second of the workers' time."""
        if saved and self._can_resume(saved):
            self._resume(saved)
        elif experiment.auto:
            self._look_up_prior()
        self._planner.prior = self.planning.prior

    def run(self, replicator: Replicator, began: float) -> None:
        """Run rounds until the planner has no more. `began` is when the budget's clock started."""
        replicator.planning = self.planning
        replicator.continues = bool(self.blocks)
        blocks = list(self.blocks) or self._plan_next()
        while blocks:
            cost_before, started = self._costs.total(), time.monotonic()
            replicator.add(blocks)
            self._observe(blocks)
            now = time.monotonic()
            if cost := self._costs.total() - cost_before:
                self._seconds_per_cost = max((now - started) / cost, 1 / self._planner.workers)
            self._close_round(now - began)
            began = now
            blocks = [] if replicator.activity.gave_up else self._plan_next()
        self._conclude(stopped_early=bool(replicator.activity.gave_up))

    def preview(self) -> list[Block]:
        """Return the blocks that are already planned, and the next round's if those are done."""
        self._observe(self.blocks)
        is_done = all(note.seconds is not None for note in self.planning.rounds)
        if is_done and not (self.blocks and self._awaits_carrying):
            self._plan_next()
        return self.blocks

    def run_pilot(self, replicator: Replicator) -> Numbering:
        """Run only the probe and the pilot, and return the numbering for the study to go on with."""
        replicator.planning = self.planning
        replicator.continues = bool(self.blocks)
        blocks = list(self.blocks) or self._plan_next()
        while blocks and self.planning.rounds[-1].purpose in _TRIALS:
            replicator.add(blocks)
            self._observe(blocks)
            self.planning.rounds[-1].seconds = 0.0
            samples = [self._planner.first_sample(no) for no in self._planner.samples]
            blocks = self._plan_next() if all(sample.estimate.n for sample in samples) else []
        if not blocks:
            # The study's first stage then meets the failures, and reports them.
            replicator.blocks, replicator.planning = [], None
            return Numbering(self._plan.experiment.fractions)
        numbering = blocks[-1].numbering
        replicator.blocks = [block for block in self.blocks if block.start < numbering.start]
        return numbering

    def _look_up_prior(self) -> None:
        if known := self._priors.shares():
            self.planning.prior, self.planning.basis = known
        elif self._priors.has_profile():
            # The profile needs a sample of the new inputs.
            self._planner.probe = LEAST_CLUSTERS

    def _can_resume(self, saved: Manifest) -> bool:
        """Whether the saved rounds were planned for the same models in the same way."""
        earlier, now = saved.planning, self.planning
        if earlier is None:
            return False
        if (earlier.response, earlier.auto, earlier.pinned) != (now.response, now.auto, now.pinned):
            return False
        if changes := saved_plans.changes(saved, self._plan):
            if not follow_from_further_fields(changes, saved, self._plan, self._ledger):
                return False
            self._awaits_carrying = True
        if self._planner.pilot_only:
            return True
        if not self._goal.is_open and earlier.goal.rarest != self._goal.rarest:
            return False  # a fixed number of replications leaves no room to raise the floor
        # Rounds that were cut short at a smaller cap might leave too few clusters.
        counts = saved.replications()
        return all(cap is None or counts[no] <= cap for no, cap in self._planner.caps.items())

    def _resume(self, saved: Manifest) -> None:
        earlier = saved.planning
        assert earlier is not None
        self.blocks = saved_plans.expand(saved, self._plan)
        self.planning.rounds = [note.model_copy() for note in earlier.rounds]
        self.planning.prior, self.planning.basis = earlier.prior, earlier.basis
        _, last_round = saved.rounds()[-1]
        self._latest_blocks = self.blocks[-len(last_round) :]
        ran_out = "out of time" in earlier.verdicts.values()
        self._out_of_time = ran_out and earlier.goal == self._goal
        self._was_interrupted = True
        self._costs.open(self.blocks)

    def _observe(self, blocks: Sequence[Block]) -> None:
        """Give the planner the responses of these blocks."""
        planner = self._planner
        for numbering, alike in saved_plans.by_numbering(blocks):
            planner.observe(numbering, {block.condition: self._values(block) for block in alike})
        has_sampled_inputs = planner.probe == LEAST_CLUSTERS and len(self.planning.rounds) == 1
        if has_sampled_inputs and (shares := self._priors.profiled_shares(blocks, self._ledger)):
            planner.prior = self.planning.prior = shares
            self.planning.basis = "input profiles"

    def _values(self, block: Block) -> dict[str, Floats]:
        observed = observe(
            self._ledger, [block], self.planning.responses, self._plan.graph.responses
        )
        samples = {name: observed.sample(name) for name in self.planning.responses}
        return samples or {_NO_RESPONSE: np.where(observed.ok, 0.0, np.nan)}

    def _close_round(self, seconds: float) -> None:
        note = self.planning.rounds[-1]
        if note.seconds is None:
            if self._was_interrupted:
                # It had taken time before, which only the costs of its executions can tell.
                earlier = self.blocks[: -len(self._latest_blocks)]
                cost = self._costs.of_executions(self.blocks) - self._costs.of_executions(earlier)
                seconds = max(seconds, cost / self._planner.workers)
            note.seconds = round(seconds, 3)
        self._was_interrupted = False
        self._awaits_carrying = False
        """Whether outputs have gained fields, so that the ledger may lack the saved rounds' runs."""

    def _plan_next(self) -> list[Block]:
        """Add the next round to the plan, and return its blocks. At the end there are none."""
        accounts = self._costs.accounts(self._planner.active())
        costs = None
        if accounts:
            costs = {node: sum(by_account.values()) for node, by_account in accounts.items()}
        proposal = self._planner.propose(costs, self._affordable())
        if proposal is None:
            return []
        conditions = {condition.no: condition for condition in self._plan.experiment.conditions}
        blocks = []
        for numbering, counts in proposal.parts:
            blocks += self._plan.blocks(numbering, {conditions[no]: n for no, n in counts.items()})
        note = self._note(proposal, blocks, costs)
        if accounts and costs:
            note.costs = {node: costs[node] / len(accounts[node]) for node in accounts}
        self.planning.rounds.append(note)
        self.blocks += blocks
        self._latest_blocks = blocks
        self._costs.open(blocks)
        return blocks

    def _note(
        self, proposal: Proposal, blocks: Sequence[Block], costs: dict[str, float] | None
    ) -> RoundNote:
        dag = self._planner.dag
        note = RoundNote(start=blocks[0].start, purpose=proposal.purpose, blocks=len(blocks))
        note.response = proposal.response or None
        note.fractions = {
            node: float(max((proposal.fractions[actor] for actor in sources), default=0))
            for node, sources in dag.sources.items()
        }
        if costs and self.planning.auto and proposal.purpose not in _TRIALS:
            note.shares = dict(proposal.shares) if proposal.shares else None
            note.gain = dag.gain(costs, note.shares, proposal.fractions) if note.shares else 1.0
            if note.shares and proposal.target != proposal.fractions:
                note.target_gain = dag.gain(costs, note.shares, proposal.target)
        return note

    def _affordable(self) -> float:
        """Return the cost that the rest of the budget buys."""
        budget = self._goal.budget
        if budget is None:
            return math.inf
        left = budget - sum(note.seconds or 0 for note in self.planning.rounds)
        left -= _SECONDS_TO_WRITE_A_ROW * sum(block.count for block in self.blocks)
        if self._out_of_time or left < 0.02 * budget:
            return 0
        # A round is never cut short, as that would favour quick runs. So it aims a little short.
        return 0.9 * left / self._seconds_per_cost

    def _conclude(self, stopped_early: bool) -> None:
        """Record why each condition stopped, what it would still need, and the gain."""
        planner, planning = self._planner, self.planning
        otherwise = "failing" if stopped_early else "out of time"
        for no, samples in planner.samples.items():
            planning.verdicts[no] = planner.verdict(no) or otherwise
            if not self._goal.seeks_precision:
                continue
            if unmet := [name for name, s in samples.items() if not s.is_precise(self._goal)]:
                planning.unmet[no] = unmet
            needs = [
                sample.plain_need(self._goal.half_width(sample.estimate.mean))
                for sample in samples.values()
                if sample.estimate.se and sample.estimate.mean is not None
            ]
            if needs and max(needs) < math.inf:
                planning.needs[no] = math.ceil(max(needs))
        planning.achieved = self._achieved_gain()

    def _achieved_gain(self) -> float | None:
        """Return what plain replication would cost for the same variances, over what we spent."""
        equivalents = {}
        for no, samples in self._planner.samples.items():
            # By luck the data may suggest more, but no replication is worth more than a plain one.
            worth = [
                min(sample.variance / sample.estimate.se**2, sample.estimate.n)
                for sample in samples.values()
                if sample.estimate.se
            ]
            if worth:
                equivalents[no] = min(worth)
        spent = self._costs.of_executions([b for b in self.blocks if b.condition in equivalents])
        plain = self._costs.of_plain_runs(equivalents)
        return plain / spent if plain and spent else None


def _make_planner(plan: Plan, workers: int, pilot_only: bool) -> Planner:
    graph, experiment = plan.graph, plan.experiment
    caps: dict[int, int | None] = {}
    for condition in experiment.conditions:
        if pilot_only:
            caps[condition.no] = _REPLICATIONS_TO_PLAN_FOR
        elif experiment.goal.is_open:
            caps[condition.no] = experiment.goal.cap
        else:
            caps[condition.no] = condition.replications
    parents = {name: node.parents for name, node in graph.nodes.items()}
    responses = {name: response_kind(plan, name) for name in experiment.responses}
    return Planner(
        CachingGraph(parents, graph.stochastic),
        caps,
        responses or {_NO_RESPONSE: ResponseKind()},
        goal=experiment.goal,
        confidence=experiment.confidence,
        interval=experiment.interval or "t",
        auto=experiment.auto,
        pinned=experiment.pinned,
        workers=workers,
        last_instance=min(
            (s.count for stream in plan.streams.values() for s in stream.seeds.values()),
            default=DEFAULT_HIGH,
        ),
        pilot_only=pilot_only,
    )


def response_kind(plan: Plan, response: str) -> ResponseKind:
    graph = plan.graph
    definition = graph.responses[response]
    return ResponseKind(
        is_random=graph.is_random(response),
        has_unit=bool(definition.estimate_unit),
        statistic=definition.statistic,
        may_be_undefined=definition.may_be_undefined or definition.ratio is not None,
        scramble_points=plan.experiment.scramble_points,
    )
