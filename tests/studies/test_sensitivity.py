"""Effects, Morris screening and Sobol indices against published and analytic answers."""

import math

import numpy as np
import pytest
from scipy import stats
from support import executed, refused

import splashflow

FILTRATION = [45, 71, 48, 65, 68, 60, 80, 65, 43, 100, 45, 104, 75, 86, 70, 96]
"""Montgomery, Design and Analysis of Experiments: an unreplicated 2^4 design in standard order."""


def flow_of(function, levels=None, **options):
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(function, "f", **options))
    for name, values in (levels or {}).items():
        flow.vary(name, values)
    return flow


def test_montgomerys_effects_and_lenths_margins(project):
    flow = flow_of(
        lambda a=0, b=0, c=0, d=0: FILTRATION[a + 2 * b + 4 * c + 8 * d],
        dict.fromkeys("abcd", (1, 0)),
    )
    study = splashflow.sensitivity(flow, replications=1, workers=1)
    data = study.to_dict()
    assert (data["effects"]["a"]["estimate"], data["interactions"]["a:c"]["estimate"]) == (
        21.625,
        -18.125,
    )
    assert data["lenth"] == pytest.approx({"pse": 2.625, "me": 6.75, "sme": 13.70}, abs=0.01)
    assert data["effects"]["a"]["high"] == pytest.approx(21.625 + 6.75, abs=0.01)
    assert "Clearly not zero: a, d, c, a:c and a:d." in study.conclusion
    assert [path.name for path in study.plots if path.read_bytes()[1:4] == b"PNG"] == [
        "main-effects.png",
        "daniel.png",
    ]


def noisy_chain():
    def source(seed):
        return np.random.default_rng(seed).normal(1)

    def plant(x: float, seed, a=0.0, b=0.0):
        if a == 9 and x > 2:
            raise ValueError
        return a * x + 2 * a * b + np.random.default_rng(seed).normal()

    flow = splashflow.Workflow("w")
    flow.link(flow.function(source), flow.function(plant))
    flow.response("y", "plant")
    return flow


def test_effects_under_caching_rest_on_the_cluster_means(project):
    levels = {"a": [0, 2, 1], "b": [-1, 1]}
    asked = {"factors": levels, "replications": 60, "fractions": {"source": 0.2}, "interval": "t"}
    study = splashflow.sensitivity(noisy_chain(), **asked)
    draws = [study.result.output("source", n, 1)["result"][0] for n in range(1, 61, 5)]
    expected = stats.ttest_1samp(2 * np.array(draws), 0).confidence_interval()
    data = study.to_dict()
    assert (data["effects"]["a"]["low"], data["effects"]["a"]["high"]) == pytest.approx(
        tuple(expected)
    )
    assert data["interactions"]["a:b"]["estimate"] == pytest.approx(4)
    again = splashflow.sensitivity(noisy_chain(), **asked)
    assert executed(again.to_dict()) == {"source": 0, "plant": 0}
    assert not (study.result.directory / "history").exists()


def test_a_failed_run_never_enters_silently(project):
    study = splashflow.sensitivity(noisy_chain(), factors={"a": [0, 9], "b": [0, 1]}, workers=1)
    assert study.to_dict()["replications_used"] == 30 - study.result.failed / 2 < 30
    assert "Left out of every condition" in study.conclusion
    with pytest.raises(splashflow.RunError, match="need every run of their design"):
        splashflow.sensitivity(
            noisy_chain(), method="morris", factors={"a": [0, 9]}, replications=10, workers=1
        )


def test_listed_conditions_that_are_no_two_level_design_are_refused(project):
    flow = noisy_chain()
    for a, b in ((0, 0), (1, 0), (1, 1)):
        flow.condition({"a": a, "b": b})
    with refused("need a balanced two-level design"):
        splashflow.sensitivity(flow)
    assert (
        len(splashflow.sensitivity(flow, resolution="IV", dry_run=True).to_dict()["conditions"])
        == 4
    )


def ishigami(x1=0.0, x2=0.0, x3=0.0):
    return math.sin(x1) + 7 * math.sin(x2) ** 2 + 0.1 * x3**4 * math.sin(x1)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 3])
def test_ishigamis_indices_lie_inside_the_intervals(project, noise):
    def noisy(seed, x1=0.0, x2=0.0, x3=0.0):
        return ishigami(x1, x2, x3) + np.random.default_rng(seed).normal(scale=noise)

    flow = flow_of(
        noisy if noise else ishigami,
        dict.fromkeys(("x1", "x2", "x3"), (-math.pi, math.pi)),
        deterministic=not noise,
    )
    data = splashflow.sensitivity(flow, method="sobol", points=256 if noise else None).to_dict()
    assert "Warning" not in data["conclusion"]
    for index, first, total in zip(
        data["effects"].values(), (0.3139, 0.4424, 0), (0.5576, 0.4424, 0.2437), strict=True
    ):
        assert index["low"] < first < index["high"] < index["low"] + 0.6
        assert index["total"]["low"] < total < index["total"]["high"]
    assert (
        data["noise_share"]["low"] <= noise**2 / (noise**2 + 13.8446) <= data["noise_share"]["high"]
    )


def test_morris_tells_a_factor_from_the_noise(project):
    def linear(seed, big=0.0, small=0.0, idle=0.0):
        return 10 * big - 4 * small + np.random.default_rng(seed).normal(scale=0.5)

    study = splashflow.sensitivity(
        flow_of(linear, dict.fromkeys(("idle", "small", "big"), (0, 1))), method="morris", workers=1
    )
    effects = study.to_dict()["effects"]
    assert (effects["big"]["estimate"], effects["small"]["mu"]) == pytest.approx((10, -4), abs=0.5)
    noise_alone = math.sqrt(2 / math.pi) * math.sqrt(2 * 0.25 / 4) * 1.5
    assert effects["idle"]["noise"] == pytest.approx(noise_alone, rel=0.25)
    assert study.conclusion.startswith("y depends on big and small, in that order.")


def test_morris_measures_whole_numbers_and_two_levels_over_their_range(project):
    def model(n=0, k=0, a=0.0, m="x"):
        return n + k / 2 + 1.2 * a + {"x": 0, "y": 3}[m]

    levels = {"n": [0, 1], "k": [0, 2], "a": [0.0, 1.0], "m": ["x", "y"]}
    flow = flow_of(model, levels, deterministic=True)
    effects = splashflow.sensitivity(flow, method="morris", workers=1).to_dict()["effects"]
    assert [effects[name]["estimate"] for name in levels] == pytest.approx([1, 1, 1.2, 3])
    with refused("have no order"):
        splashflow.sensitivity(flow, method="morris", factors={"m": ["x", "y", "z"]}, workers=1)


def test_exact_effects_are_exact_and_rounding_is_no_effect(project):
    def additive(seed, a=0.0, b=0.0, c=0.0):
        return 0.3 * a + 0.2 * b + 0.1 * c + np.random.default_rng(seed).normal()

    study = splashflow.sensitivity(
        flow_of(additive, dict.fromkeys("abc", (0.1, 0.4, 0.7))), replications=3, workers=1
    )
    assert "Clearly not zero: a, b and c." in study.conclusion
    assert "No variance was seen in the effect of a, b, c" in study.conclusion
    assert "Only the end levels of a, b and c were run" in study.conclusion

    flow = flow_of(
        lambda a=0, b=0, c=0, d=0: 3 * a + 5 * b * c,
        dict.fromkeys("abcd", (-1, 1)),
        deterministic=True,
    )
    study = splashflow.sensitivity(flow, resolution="IV", workers=1)
    assert "The interaction a:d (or b:c) is larger: 10." in study.conclusion
    assert [study.to_dict()["effects"]["a"][end] for end in ("low", "high")] == [6, 6]
    assert "No variance" not in study.conclusion


def test_an_effect_is_judged_by_the_ends_of_its_asymmetric_interval(project):
    def loss(seed, a=0.0):
        return a * (1 - np.random.default_rng(seed).lognormal(sigma=1.5) / 8)

    study = splashflow.sensitivity(flow_of(loss, {"a": (0, 1)}), confidence=0.999, workers=1)
    effect = study.to_dict()["effects"]["a"]
    assert effect["low"] < 0 < effect["estimate"] - (effect["high"] - effect["estimate"])
    assert "No effect can be told from zero" in study.conclusion
    assert "99.9% interval" in str(study)


def test_sobol_indices_from_a_few_extreme_points_are_warned_of(project):
    flow = flow_of(
        lambda a=0.0, b=0.0: (a * b) ** 8, {"a": (0, 1), "b": (0, 1)}, deterministic=True
    )
    study = splashflow.sensitivity(flow, method="sobol", points=64, workers=1)
    assert "Warning: a few extreme points" in study.conclusion
