"""Integrated paths and parallel replications, against exact vectors and known queues."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from steady import autoregressive, running_waits
from support import executed, refused

import splashflow
from splashflow import PathAccumulator, integrated_paths, parallel_replications
from splashflow.stats.paths import best_order, dependence

Y1, Y2 = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], [2, 7, 1, 8, 2, 8, 1, 8, 2, 8, 4, 5]


@pytest.mark.parametrize(
    ("other", "batches", "exact"),
    [
        (Y2, 1, "2/3 337/144 1363/864 44657/34992 22301/10368 357409/31104"),
        (Y2, 2, "13/12 14/9 521/324 68017/34992 293/162 50753/3888"),
        (None, 1, "- 625/36 317045/31104 1458755/186624 3265/243 19255/324"),
        (None, 2, "3 308/27 17317/2430 179387/30618 26017/2430 205414/1701"),
    ],
)
def test_exact_variances(other, batches, exact):
    for index, (order, value) in enumerate(zip((0, 1, 2, 3, 2, 3), exact.split(), strict=True)):
        if value == "-":
            with pytest.raises(ValueError, match="one run needs"):
                integrated_paths(Y1, order=order)
        else:
            found = integrated_paths(Y1, other, order=order, batches=batches, plain=index > 3)
            assert found.sigma2 == pytest.approx(float(Fraction(value)), rel=1e-12)


def by_the_papers_recursion(differences, order):
    sums = [0] * (order + 1)
    for value in differences:
        sums[0] += value
        for j in range(1, order + 1):
            sums[j] += sums[j - 1]
    c, improved = [Fraction(1)] + [Fraction(0)] * order, []
    for r in range(order + 1):
        improved.append(sums[r] - sum(c[j] * improved[j] for j in range(1, r)))
        c = [(j * c[j - 1] + r * c[j]) / (r + 1) for j in range(order + 1)]
    n, squares = len(differences), 0
    for r in range(order + 1):
        terms = (
            (-1) ** j * math.perm(r + j, j) * math.comb(r, j) * Fraction(improved[j], n**j)
            for j in range(r + 1)
        )
        squares += (2 * r + 1) * sum(terms) ** 2 / n
    return squares / (2 * (order + 1))


def test_order_50_with_a_huge_mean_agrees_with_exact_arithmetic():
    one, other = np.random.default_rng(1).integers(100, size=(2, 5000))
    exact = by_the_papers_recursion((one - other).tolist(), 50)
    assert integrated_paths(one + 1e6, other + 1e6, order=50).sigma2 == pytest.approx(
        float(exact), rel=1e-11
    )
    assert integrated_paths(one + 1e6, order=50).sigma2 == pytest.approx(
        integrated_paths(one, order=50).sigma2, rel=1e-9
    )


@pytest.mark.parametrize(
    ("batches", "order", "bias"),
    [(20, 0, -3.5814), (20, 3, -10.2156), (1, 19, -3.4724)],
)
def test_exact_bias_for_ar1(batches, order, bias):
    """V is a quadratic form, so its mean is its sum over the columns of a root of the covariance."""
    root = np.linalg.cholesky(2 * 0.9 ** np.abs(np.arange(1000)[:, None] - np.arange(1000)))
    parts = (
        integrated_paths(column, 0 * column, order=order, batches=batches) for column in root.T
    )
    assert sum(part.sigma2 for part in parts) - 19 == pytest.approx(bias, abs=1e-4)


@given(st.lists(st.integers(1, 5999), max_size=8), st.booleans())
def test_the_accumulator_answers_at_any_moment_as_the_whole_run_does(cuts, two):
    runs = 1e6 + np.random.default_rng(2).normal(size=(1 + two, 6000))
    accumulator, seen = PathAccumulator(20), 0
    for part in np.split(runs, sorted(cuts), axis=1):
        accumulator.add(*part)
        if (seen := seen + part.shape[1]) > 400:
            found, whole = accumulator.estimate(), integrated_paths(*runs[:, :seen], order=20)
            assert (found.sigma2, found.high - 1e6) == pytest.approx(
                (whole.sigma2, whole.high - 1e6), rel=1e-7, abs=1e-8
            )


def test_the_order_is_chosen_from_the_autocovariances():
    assert [best_order(19, 90, n // 20, 20) for n in (1000, 5000, 10000)] == [0, 2, 4]
    assert dependence([autoregressive(np.random.default_rng(3), 250_000)]) == pytest.approx(
        (19, 90), rel=0.25
    )


def test_exact_standard_errors_of_parallel_replications():
    rows = (np.arange(1, 41) ** 2 % 23).reshape(8, 5)
    found = [
        parallel_replications(rows, range(1, 6), interval=kind)
        for kind in ("residual", "printed", "hotelling", "jackknife")
    ]
    assert [one.se for one in found] == pytest.approx(
        [1.831141, 3.605612, 4.420615, 5.538986], abs=1e-6
    )
    assert [one.mean for one in found] == pytest.approx([8.997501] * 3 + [8.176362], abs=1e-6)
    assert [one.df for one in found] == [2, 2, 5, 5]
    assert "8 runs are few" in found[0].warnings[0]
    with pytest.raises(ValueError, match="do not vary"):
        parallel_replications(np.ones((8, 5)), range(1, 6))


@pytest.mark.parametrize(("length", "warned"), [(200, True), (1000, False)])
def test_runs_that_are_too_short_are_warned_of(length, warned):
    times = np.linspace(length / 4, length, 6).round()
    found = parallel_replications(running_waits(np.random.default_rng(4), 2000, times), times)
    assert any("too short" in warning for warning in found.warnings) == warned


def test_the_mm1_example_by_both_methods(project):
    project.cli("init", ".", "--example", "mm1")
    long = project.json(
        "steady", "workflow.xml", "--set", "customers=400000", "--confidence", "0.999"
    )
    assert long["low"] < 9 < long["high"] < 11
    assert long["runs"] == 2

    asked = {"method": "parallel", "abs_precision": 0.7, "confidence": 0.999}
    short = splashflow.steady("workflow.xml", **asked).to_dict()
    assert short["naive"]["high"] < 9
    assert short["low"] < 9 < short["high"] <= short["mean"] + 0.7
    again = splashflow.steady("workflow.xml", workers=1, **asked)
    assert (executed(again), again.to_dict()["mean"]) == ({"queue": 0}, short["mean"])
    assert again.plots[0].read_bytes()[1:4] == b"PNG"


def test_tables_with_runs_in_columns_or_rows(project):
    project.put(
        "wide.csv", "a;b\n" + "".join(f"{a},0;{b},0\n" for a, b in zip(Y1, Y2, strict=True))
    )
    project.put(
        "long.csv", "run,y\n" + "".join(f"a,{a}\nb,{b}\n" for a, b in zip(Y1, Y2, strict=True))
    )
    wide = project.json("steady", "wide.csv", "--column", "a", "--column", "b", "--order", "1")
    long = splashflow.steady("long.csv", by="run", order=1).to_dict()
    assert wide["sigma2"] == long["sigma2"] == pytest.approx(337 / 144)
    assert long["high"] == pytest.approx(4.5 + 4.302653 * math.sqrt(337 / 144 / 24))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "not clear which column"),
        ("1\n2\n3\n", {}, "no header"),
        ("y\n1\n\n3\n", {}, "t.csv:3: this line has no value"),
        ("r,y\n" + "a,1\n" * 9 + "b,1\n" * 99, {"by": "r", "method": "parallel"}, "one length"),
        ("y\n1\nNA\n3\n", {}, "missing or infinite in row 2"),
        ("y\n1\n2\n", {"order": 5}, "needs more than 5 observations"),
        ("y\n1\n2\n", {"warmup": 5}, "none left"),
        ("y\n1\n2\n", {"precision": 0.1}, "has no effect"),
        ("y\n" + "1\n2\n" * 9, {"method": "parallel"}, "need at least 8 runs"),
        ("a,b\n1,1\n2,2\n", {"column": ["a", "b"]}, "are the same"),
    ],
)
def test_bad_tables(project, content, options, message):
    with refused(message):
        splashflow.steady(project.put("t.csv", content), **options)


def test_a_series_is_taken_in_time_order_for_each_condition_and_a_start_up_is_noticed(project):
    def cooling(seed, level=0.0):
        t = np.arange(4000)[::-1]
        return {"t": t, "y": level + 5 * (t < 300) + np.random.default_rng(seed).normal(size=4000)}

    flow = splashflow.Workflow("w")
    flow.function(
        cooling, outputs={"out": [splashflow.Field("t", tick="1 day"), splashflow.Field("y")]}
    )
    flow.vary("level", [0.0, 10.0])
    flow.response("share", "cooling", reduce=lambda table: (table["y"] > 2).mean())
    with refused("is no mean of a field"):
        splashflow.steady(flow)
    assert "begins far from its mean" in splashflow.steady(flow, "y").conclusion
    study = splashflow.steady(flow, "y", warmup=300)
    assert [one["mean"] for one in study.to_dict()["steady"]] == pytest.approx([0, 10], abs=0.05)
    assert "Warning" not in study.conclusion


def test_runs_that_disagree_are_not_called_short(project):
    rows = np.random.default_rng(5).normal([10, 15], size=(500, 2))
    path = project.put("t.csv", "run1,run2\n" + "".join(f"{a},{b}\n" for a, b in rows))
    assert "settle at different means" in splashflow.steady(path, "run*").conclusion
