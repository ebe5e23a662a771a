"""Seeds, reuse and ranges."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import Numbering, nested_fractions, parse_fraction
from splashflow.plan.seeds import Seeds

SPANS = st.builds(range, st.integers(0, 30), st.integers(0, 30))
FRACTIONS = st.lists(st.fractions(Fraction(1, 40), 1, max_denominator=40), min_size=1, max_size=4)


@given(st.lists(st.tuples(st.booleans(), SPANS)), SPANS)
def test_ranges_behave_as_a_set(changes, window):
    ranges, members = Ranges(), set()
    for adding, span in changes:
        if adding:
            ranges.add(span)
            members |= set(span)
        else:
            ranges.remove(span)
            members -= set(span)
    assert [n for span in ranges for n in span] == sorted(members)
    assert len(ranges) == len(members)
    assert [n for span in ranges.within(window) for n in span] == sorted(members & set(window))


@given(st.integers(), st.integers(0, 5), st.integers(1, 300))
def test_seeds_are_a_permutation_of_their_range(key, low, count):
    seeds = Seeds.keyed(key, low, low + count - 1)
    assert sorted(map(seeds, range(1, count + 1))) == list(range(low, low + count))


def test_seeds_do_not_repeat_where_random_ones_would_and_look_independent():
    seeds, other = (np.array([*map(Seeds.keyed(name), range(1, 100_001))]) for name in "ab")
    assert len(set(seeds)) == len(seeds)
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 1e-4
    for a, b in ((seeds[1:], seeds[:-1]), (seeds, other), (seeds[1:] % 2, seeds[:-1] % 2)):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / math.sqrt(len(seeds))


@pytest.mark.parametrize(("text", "executions"), [("0.07", 7), (0.07, 7), (0.55, 55), ("1/3", 34)])
def test_fractions_are_exact(text, executions):
    assert Numbering({"a": parse_fraction(text)}).reuse("a")(100) == executions


@given(FRACTIONS.map(sorted), st.integers(0, 50))
def test_each_execution_follows_from_the_next(fractions, start):
    round_ = Numbering({str(i): fraction for i, fraction in enumerate(fractions)}, start)
    replications = range(start + 1, start + 61)
    expected = [math.ceil(fractions[-1] * n) for n in range(1, 61)]
    for index in reversed(range(len(fractions))):
        reuse = round_.reuse(str(index))
        assert [reuse(n) - start for n in replications] == expected
        assert (reuse.of_all(replications) - start).tolist() == expected
        users = reuse.users(range(start + 2, start + 3))
        assert [n in users for n in replications] == [i == 2 for i in expected]
        for earlier in map(str, range(index)):
            through = round_.reuse(earlier, str(index))
            assert all(through(reuse(n)) == round_.reuse(earlier)(n) for n in replications)
        expected = [math.ceil(i * fractions[index - 1] / fractions[index]) for i in expected]


def test_no_actor_runs_more_often_than_its_descendants():
    ancestors = {"a": frozenset(), "b": frozenset(), "c": frozenset("a"), "d": frozenset("abc")}
    given = {"c": Fraction(1, 4), "b": Fraction(1, 8)}
    assert list(nested_fractions(given, ancestors).items()) == [
        ("b", Fraction(1, 8)),
        ("a", Fraction(1, 4)),
        ("c", Fraction(1, 4)),
        ("d", 1),
    ]


@given(st.integers(-5, 5), st.sampled_from([40, 1000, 2**31 - 1, 2**63, 2**64]), st.integers())
def test_seeds_in_bulk(low, count, identity):
    seeds = Seeds.keyed(identity, low, low + count - 1)
    assert seeds.of_all(range(3, 41)) == [seeds(i) for i in range(3, 41)]
