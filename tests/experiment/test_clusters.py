"""Deepening gives every cluster the shape that was asked for, with executions that nest."""

from collections import Counter
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from splashflow.experiment.adaptive.clusters import Branching, Clusters, replications_in
from splashflow.plan.reuse import Numbering

ORDER = ("a", "b", "c", "d")


def deepen(clusters, target, blocks):
    for group in clusters.groups.values():
        for branching, origins in list(group.deepening(group.branching.grown_towards(target, ()))):
            numbering = Numbering(branching.fractions, clusters.used, origins)
            blocks.append((numbering, replications_in(numbering, group.clusters[1])))
            clusters.add(numbering, {1: blocks[-1][1]})


def broaden(clusters, branching, count, blocks):
    numbering = Numbering(branching.fractions, clusters.used)
    blocks.append((numbering, replications_in(numbering, count)))
    clusters.add(numbering, {1: blocks[-1][1]})


def test_the_worked_example():
    clusters, blocks = Clusters(), []
    broaden(clusters, Branching(("up", "down"), (2, 1)), 8, blocks)
    deepen(clusters, Branching(("up", "down"), (5, 1)), blocks)
    numbering, count = blocks[1]
    assert numbering == Numbering({"up": Fraction(1, 3), "down": 1}, 16, {"up": 0})
    instances = numbering.reuse("up").of_all(numbering.replications(count))
    assert instances.tolist() == [i for i in range(1, 9) for _ in range(3)]
    assert numbering.reuse("up").users(range(2, 4)) == range(20, 26)


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3, st.integers(1, 3)), min_size=1, max_size=4))
def test_any_growth_gives_equal_nested_trees(steps):
    clusters, blocks, counts = Clusters(), [], [1, 1, 1]
    for *more, new_clusters in steps:
        counts = [count + added for count, added in zip(counts, more, strict=True)]
        target = Branching(ORDER, (*counts, 1))
        deepen(clusters, target, blocks)
        broaden(clusters, target, new_clusters, blocks)
    paths = [
        tuple(numbering.reuse(actor)(replication) for actor in ORDER)
        for numbering, count in blocks
        for replication in numbering.replications(count)
    ]
    assert len({path[0] for path in paths}) == sum(step[-1] for step in steps)
    assert len({path[-1] for path in paths}) == len(paths)
    for level, count in enumerate(counts):
        edges = {path[level : level + 2] for path in paths}
        assert set(Counter(child for _, child in edges).values()) == {1}
        assert set(Counter(parent for parent, _ in edges).values()) == {count}
    # The map between two actors, which the engine follows, agrees with those from the replications.
    for numbering, count in blocks:
        for replication in numbering.replications(count):
            below = numbering.reuse("c")(replication)
            assert numbering.reuse("a", "c")(below) == numbering.reuse("a")(replication)
    assert clusters.shapes(1) == {target: sum(step[-1] for step in steps)}
