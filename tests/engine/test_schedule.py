"""The schedule alone, with no process and no clock."""

import random
from fractions import Fraction

import pytest

from splashflow.engine.batch import BATCH_SECONDS
from splashflow.engine.schedule import FAILURES_TO_GIVE_UP, Schedule
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import ONCE, Reuse
from splashflow.plan.streams import Feed, Stream

EACH = Reuse()
HALF = Reuse((Fraction(1, 2),))
QUICK = BATCH_SECONDS / 128


def stream(key, **reuses):
    """A stream of the node before the colon in its key, which is fed by the named streams."""
    feeds = {upstream: Feed(upstream, reuse) for upstream, reuse in reuses.items()}
    return Stream(key, key.partition(":")[0], {}, {}, {}, feeds, (), "")


def schedule_of(*needs, done=None):
    """Each need is a stream, and how many of its instances are needed."""
    streams = {stream.key: stream for stream, _ in needs}
    needed = {stream.key: Ranges([range(1, count + 1)]) for stream, count in needs}
    return Schedule(streams, needed, {key: Ranges((done or {}).get(key, ())) for key in streams})


def take(schedule, workers=1):
    taken, span = schedule.take(schedule.next_node(), workers)
    return taken.key, span


def run_next(schedule, workers=1, cost=QUICK):
    key, span = take(schedule, workers)
    schedule.record_success(key, span, cost * len(span))
    return key, list(span)


def run_all(schedule, **options):
    batches = []
    while schedule.next_node() is not None:
        batches.append(run_next(schedule, **options))
    return batches


def test_the_example_in_the_docstring():
    schedule = schedule_of((stream("rain"), 2), (stream("pond", rain=HALF), 4))
    assert run_next(schedule) == ("rain", [1])
    assert run_next(schedule) == ("pond", [1])
    assert take(schedule) == ("rain", range(2, 3))
    schedule.record_failure("rain", 2)
    assert run_all(schedule) == [("pond", [2])]
    counts = {node: (t.executed, t.failed, t.left) for node, t in schedule.tallies.items()}
    assert counts == {"rain": (2, 1, 0), "pond": (2, 0, 0)}


def test_replications_are_completed_before_more_are_begun():
    schedule = schedule_of((stream("a"), 3), (stream("b", a=EACH), 3))
    assert run_all(schedule, cost=1) == [(key, [i]) for i in (1, 2, 3) for key in "ab"]


def test_shared_executions_go_first_once_each_node_has_succeeded():
    schedule = schedule_of((stream("a"), 3), (stream("b", a=HALF), 6))
    assert "".join(key for key, _ in run_all(schedule, cost=1)) == "abaabbbbb"


def test_an_execution_waits_for_all_its_inputs():
    schedule = schedule_of((stream("a"), 1), (stream("b"), 1), (stream("c", a=EACH, b=EACH), 1))
    first, second = take(schedule), take(schedule)
    schedule.record_success(*first, QUICK)
    assert schedule.next_node() is None
    schedule.record_success(*second, QUICK)
    assert schedule.next_node() == "c"


def test_an_excluded_node_is_passed_over():
    schedule = schedule_of((stream("a"), 1), (stream("b"), 1))
    assert schedule.next_node(excluded=["a"]) == "b"
    assert schedule.next_node(excluded=["a", "b"]) is None


def test_batches_follow_the_cost_and_shrink_as_the_work_runs_out():
    batches = run_all(schedule_of((stream("a"), 41)), workers=2, cost=BATCH_SECONDS / 10.5)
    assert [len(instances) for _, instances in batches] == [1, 10, 10, 10, 5, 3, 1, 1]


def test_a_batch_is_not_split_while_the_other_workers_have_other_work():
    schedule = schedule_of((stream("a"), 101), (stream("b", a=EACH), 101))
    batches = run_all(schedule, workers=2, cost=BATCH_SECONDS / 10.5)
    assert [(key, len(instances)) for key, instances in batches[2:8]] == [("a", 10), ("b", 10)] * 3


def test_what_was_done_earlier_is_not_run_again():
    done = {"a": [range(1, 3)], "b": [range(1, 2)]}
    schedule = schedule_of((stream("a"), 3), (stream("b", a=EACH), 3), done=done)
    assert run_all(schedule) == [("a", [3]), ("b", [2]), ("b", [3])]


def test_the_rest_of_an_unfinished_batch_is_handed_out_again():
    schedule = schedule_of((stream("a"), 5))
    run_next(schedule)
    assert take(schedule) == ("a", range(2, 6))
    schedule.record_success("a", range(2, 4), QUICK)
    schedule.give_back("a", range(4, 6))
    assert run_all(schedule) == [("a", [4, 5])]


def test_inline_responses_are_never_handed_out():
    schedule = schedule_of((stream("a"), 2), (stream("y", a=EACH), 2), done={"y": [range(1, 2)]})
    for still_needed in ([], [range(2, 3)]):
        key, span = take(schedule)
        assert schedule.record_inline_responses("y", span) == still_needed
        schedule.record_success(key, span, QUICK)
    assert schedule.next_node() is None
    assert schedule.tallies["y"].left == 0


def test_only_an_execution_that_is_lost_again_alone_is_blamed():
    schedule = schedule_of((stream("a"), 4))
    run_next(schedule)
    assert take(schedule) == ("a", range(2, 5))
    assert not schedule.record_loss("a", range(2, 5))
    schedule.give_back("a", range(2, 5))
    assert run_next(schedule) == ("a", [2])
    assert take(schedule) == ("a", range(3, 4))
    assert schedule.record_loss("a", range(3, 4))


def test_a_node_is_broken_only_when_its_last_trial_has_failed():
    schedule = schedule_of((stream("a"), 100))
    *others, (_, last) = [take(schedule) for _ in range(FAILURES_TO_GIVE_UP)]
    for key, span in others:
        schedule.record_failure(key, span.start)
    assert (schedule.next_node(), schedule.broken_node) == (None, None)
    schedule.record_failure("a", last.start)
    assert (schedule.next_node(), schedule.broken_node) == (None, "a")


def test_one_bad_condition_does_not_make_a_node_look_broken():
    schedule = schedule_of((stream("a:bad"), 30), (stream("a:good"), 30))
    while schedule.next_node() is not None:
        key, span = take(schedule)
        if key == "a:good":
            schedule.record_success(key, span, QUICK)
        else:
            for instance in span:
                schedule.record_failure(key, instance)
    tally = schedule.tallies["a"]
    assert (tally.executed, tally.failed, schedule.broken_node) == (60, 30, None)


def random_needs(rng):
    """Return random streams with their counts, and the inputs of each execution.

    The inputs are worked out one by one from the definition, ceil(i x ratio), and not by `Reuse`.
    """
    counts = {f"n{index}": rng.randint(1, 30) for index in range(rng.randint(1, 6))}
    needs, inputs = [], {}
    for index, (key, count) in enumerate(counts.items()):
        reuses = {}
        inputs |= {(key, i): set() for i in range(1, count + 1)}
        for upstream in rng.sample(list(counts)[:index], min(index, rng.randint(0, 3))):
            used = rng.randint(1, min(counts[upstream], count))
            reuses[upstream] = ONCE if used == 1 else Reuse((Fraction(used, count),))
            for i in range(1, count + 1):
                inputs[key, i].add((upstream, (i * used + count - 1) // count))
        needs.append((stream(key, **reuses), count))
    return needs, inputs


@pytest.mark.parametrize("seed", range(5))
def test_random_graphs_run_each_possible_execution_once_and_after_its_inputs(seed):
    rng = random.Random(seed)
    for _ in range(60):
        needs, inputs = random_needs(rng)
        # Too few fail for a node to be given up.
        faulty = set(rng.sample(list(inputs), min(len(inputs), rng.randint(0, 4))))
        possible, earlier = set(), set()
        for execution, needed in inputs.items():
            if needed <= possible - faulty:
                possible.add(execution)
                if needed <= earlier and execution not in faulty and rng.random() < 0.2:
                    earlier.add(execution)
        done = {s.key: [range(i, i + 1) for key, i in earlier if key == s.key] for s, _ in needs}
        schedule = schedule_of(*needs, done=done)
        workers = rng.randint(1, 4)
        started, succeeded, running = set(earlier), set(earlier), []
        while True:
            while len(running) < workers and schedule.next_node() is not None:
                key, span = take(schedule, workers)
                assert span
                for instance in span:
                    assert (key, instance) not in started
                    assert inputs[key, instance] <= succeeded
                    started.add((key, instance))
                running.append((key, span))
            if not running:
                break
            key, span = running.pop(rng.randrange(len(running)))
            finished = rng.choice([len(span), rng.randint(0, len(span))])
            for instance in span[:finished]:
                if (key, instance) in faulty:
                    schedule.record_failure(key, instance)
                else:
                    schedule.record_success(key, range(instance, instance + 1), rng.random() / 50)
                    succeeded.add((key, instance))
            schedule.give_back(key, span[finished:])
            started -= {(key, instance) for instance in span[finished:]}
        assert started == possible
        tallies = schedule.tallies.values()
        assert sum(tally.executed for tally in tallies) == len(possible - earlier)
        assert sum(tally.failed for tally in tallies) == len(possible & faulty)
        assert not any(tally.left or tally.running or tally.ready_count for tally in tallies)
