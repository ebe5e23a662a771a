"""Run an experiment in rounds: ask the planner, run what it proposes, and tell it the results."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from splashflow.experiment.adaptive.costs import CostBook
from splashflow.experiment.adaptive.planner import LEAST_CLUSTERS, Planner
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.replicator import Replicator
from splashflow.experiment.saved import by_round, changes, expand
from splashflow.plan.loading import Project
from splashflow.plan.reuse import Numbering
from splashflow.plan.streams import Block
from splashflow.stats.caching import CachingGraph
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, Planning, RoundNote
from splashflow.store.observations import observe

_SECONDS_TO_WRITE_A_ROW = 6e-6
_REPLICATIONS_TO_PLAN_FOR = 5000


class Rounds:
    def __init__(
        self,
        project: Project,
        ledger: Ledger,
        priors: Priors,
        saved: Manifest | None,
        workers: int,
        piloting: bool = False,
    ) -> None:
        """`piloting` is for a study that wants only the fractions."""
        self.plan, self.ledger, self.priors = project.plan, ledger, priors
        graph, experiment = self.plan.graph, self.plan.experiment
        self.goal = experiment.goal
        self.costs = CostBook(project, ledger, priors)
        caps = {
            c.no: self.goal.cap if self.goal.is_open else c.replications
            for c in experiment.conditions
        }
        parents = {
            n: {edge.node for edge in node.inputs.values()} for n, node in graph.nodes.items()
        }
        self.planner = Planner(
            CachingGraph(parents, graph.stochastic),
            dict.fromkeys(caps, _REPLICATIONS_TO_PLAN_FOR) if piloting else caps,
            self.goal,
            experiment.confidence,
            experiment.auto,
            experiment.pinned,
            workers,
            min(
                seeds.count
                for stream in self.plan.streams.values()
                for seeds in stream.seeds.values()
            ),
        )
        self.planning = Planning(
            response=experiment.response,
            auto=experiment.auto,
            pinned=experiment.pinned,
            goal=self.goal,
        )
        self.planner.looks_twice = not piloting
        self.blocks: list[Block] = []
        self._out_of_time = self._interrupted = False
        self._seconds_per_cost = 1 / workers
        if not (saved and self._resume(saved)) and experiment.auto:
            if known := priors.shares():
                self.planning.prior, self.planning.basis = known
            elif priors.has_profile():
                self.planner.probe = LEAST_CLUSTERS
        self.planner.prior = self.planning.prior

    def _resume(self, saved: Manifest) -> bool:
        """Take over the saved rounds, if they were planned for the same models in the same way."""
        earlier, own = saved.planning, self.planning
        alike = ("response", "auto", "pinned")
        if not earlier or any(getattr(earlier, part) != getattr(own, part) for part in alike):
            return False
        if changes(saved, self.plan):
            return False
        counts = saved.replications()
        caps = self.planner.caps if self.planner.looks_twice else {}
        if any(cap and counts[no] > cap for no, cap in caps.items()):
            return False  # cut short, its rounds might leave too few clusters
        self.blocks = expand(saved, self.plan)
        own.rounds = [note.model_copy() for note in earlier.rounds]
        own.prior, own.basis = earlier.prior, earlier.basis
        self._out_of_time = earlier.goal == self.goal and "out of time" in earlier.verdicts.values()
        self._interrupted = True
        self.costs.open(self.blocks)
        return True

    def run(self, replicator: Replicator, began: float) -> None:
        replicator.planning = self.planning
        replicator.continues = bool(self.blocks)
        blocks = list(self.blocks) or self.plan_next()
        while blocks:
            before, started = self.costs.total(), time.monotonic()
            replicator.add(blocks)
            self.digest(blocks)
            now = time.monotonic()
            if executed := self.costs.total() - before:
                self._seconds_per_cost = max((now - started) / executed, 1 / self.planner.workers)
            self._close_round(now - began)
            began = now
            blocks = [] if replicator.activity.gave_up else self.plan_next()
        self._conclude(stopped_early=bool(replicator.activity.gave_up))

    def preview(self) -> list[Block]:
        """Return the blocks that are already planned, and the next round's if those are done."""
        self.digest(self.blocks)
        if all(note.seconds is not None for note in self.planning.rounds):
            self.plan_next()
        return self.blocks

    def run_pilot(self, replicator: Replicator) -> Numbering:
        """Run only the probe and the pilot, and return the fractions to go on with."""
        replicator.planning, replicator.continues = self.planning, bool(self.blocks)
        blocks = list(self.blocks) or self.plan_next()
        while blocks and self.planning.rounds[-1].purpose in ("probe", "pilot"):
            replicator.add(blocks)
            self.digest(blocks)
            self.planning.rounds[-1].seconds = 0.0
            failed = not all(sample.estimate.n for sample in self.planner.samples.values())
            blocks = [] if failed else self.plan_next()
        if not blocks:  # the study's first stage then meets the failures, and reports them
            replicator.blocks, replicator.planning = [], None
            return Numbering(self.plan.experiment.fractions)
        replicator.blocks = [block for block in self.blocks if block.start < blocks[-1].start]
        return Numbering(blocks[-1].fractions, blocks[-1].start)

    def digest(self, blocks: list[Block]) -> None:
        for round_, own in by_round(blocks):
            self.planner.observe(round_, {block.condition: self._values(block) for block in own})
        sampled_inputs = self.planner.probe == LEAST_CLUSTERS and len(self.planner.rounds) == 1
        if sampled_inputs and (shares := self.priors.profiled_shares(blocks, self.ledger)):
            self.planner.prior = self.planning.prior = shares
            self.planning.basis = "input profiles"

    def _values(self, block: Block) -> NDArray[np.float64]:
        response = self.planning.response
        seen = observe(self.ledger, [block], [response] if response else [])
        return seen.responses[response] if response else np.where(seen.ok, 0.0, np.nan)

    def _close_round(self, seconds: float) -> None:
        """A round that was interrupted had taken time before, which its executions' costs tell."""
        note = self.planning.rounds[-1]
        if note.seconds is None:
            own = [block for block in self.blocks if block.start == note.start]
            resumed = (
                self.costs.of_executions(own) / self.planner.workers if self._interrupted else 0
            )
            note.seconds = round(max(seconds, resumed), 3)
        self._interrupted = False

    def plan_next(self) -> list[Block]:
        accounts = self.costs.accounts(self.planner.active())
        costs = {node: sum(each.values()) for node, each in accounts.items()} if accounts else None
        if (proposal := self.planner.propose(costs, self._affordable())) is None:
            return []
        note = RoundNote(start=proposal.round.start, purpose=proposal.purpose)
        if accounts and costs:
            note.costs = {node: costs[node] / len(each) for node, each in accounts.items()}
        if costs and proposal.shares and proposal.purpose != "pilot" and self.planning.auto:
            note.gain = self.planner.shape.gain(costs, proposal.shares, proposal.round.fractions)
            note.shares = proposal.shares if self.planner.knows_shares else None
        self.planning.rounds.append(note)
        conditions = {condition.no: condition for condition in self.plan.experiment.conditions}
        blocks = self.plan.blocks(
            proposal.round, {conditions[no]: n for no, n in proposal.counts.items()}
        )
        self.blocks += blocks
        self.costs.open(blocks)
        return blocks

    def _affordable(self) -> float:
        """The cost that the rest of the budget buys."""
        budget = self.goal.budget
        if budget is None:
            return math.inf
        left = budget - sum(note.seconds or 0 for note in self.planning.rounds)
        left -= _SECONDS_TO_WRITE_A_ROW * sum(block.count for block in self.blocks)
        if self._out_of_time or left < 0.02 * budget:
            return 0
        # A round is never cut short, as that would favour quick runs. So it aims a little short.
        return 0.9 * left / self._seconds_per_cost

    def _conclude(self, stopped_early: bool) -> None:
        samples, otherwise = self.planner.samples, "failing" if stopped_early else "out of time"
        self.planning.verdicts = {no: self.planner.verdict(no) or otherwise for no in samples}
        self.planning.needs = {
            no: math.ceil(need)
            for no, sample in samples.items()
            if self.goal.seeks_precision and sample.estimate.se and sample.estimate.mean is not None
            if (need := sample.plain_need(self.goal.half_width(sample.estimate.mean))) < math.inf
        }
        worth = {no: s.variance / s.estimate.se**2 for no, s in samples.items() if s.estimate.se}
        ours = self.costs.of_executions(block for block in self.blocks if block.condition in worth)
        plain = self.costs.of_plain_runs(worth)
        self.planning.achieved = plain / ours if plain and ours else None
