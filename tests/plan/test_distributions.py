"""Draws of uncertain parameters, held against scipy.stats. No model runs."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc
from support import refused

from splashflow.plan.loading import load
from splashflow.plan.settings import Overrides
from splashflow.stats.sampling import sobol_shares
from splashflow.store.draws import saved_draws

COUNT = 20_000
FALSE_ALARM = 1e-4


def draws(project, uncertain, parameters=None, count=COUNT, **options):
    """Return each uncertain parameter's draws, for a model that has those parameters."""
    project.single("echo y; echo 1", parameters=parameters or list(uncertain))
    given = Overrides(replications=count, uncertain=uncertain, **options)
    loaded = load(project.root / "workflow.xml", None, given)
    [block] = loaded.blocks
    values = saved_draws(loaded.plan).values(block, block.replications)
    return {name: np.array(column) for name, column in values.items()}


LAWS = {
    "uniform(2, 5)": stats.uniform(2, 3),
    "normal(3, 2)": stats.norm(3, 2),
    "lognormal(-4, 0.3)": stats.lognorm(0.3, scale=np.exp(-4)),
    "exponential(4)": stats.expon(scale=4),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "log-uniform(1e-7, 1e-2)": stats.loguniform(1e-7, 1e-2),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(0.5, 0.5, 10, 30)": stats.arcsine(10, 20),
    "PERT(1, 2, 6)": stats.beta(1.8, 4.2, 1, 5),  # its mean is (1 + 4 * 2 + 6) / 6
    "gamma(3, 2)": stats.chi2(6),
    "weibull(2, 3)": stats.rayleigh(scale=3 / np.sqrt(2)),
    "truncated(normal(1, 2), 0, 3)": stats.truncnorm(-0.5, 1, 1, 2),
    "truncated(normal(0, 1), 9, inf)": stats.truncnorm(9, np.inf),
    "truncated(exponential(2), -inf, 1)": stats.truncexpon(0.5, scale=2),
}


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_draws_follow_their_distributions_independently(project, sampling):
    texts = {f"p{index}": text for index, text in enumerate(LAWS)}
    drawn = draws(project, texts, sampling=sampling)
    for name, text in texts.items():
        assert stats.kstest(drawn[name], LAWS[text].cdf).pvalue > FALSE_ALARM, text
    ranks = stats.spearmanr(np.array(list(drawn.values())).T).statistic
    assert np.abs(ranks - np.identity(len(texts))).max() < 4.5 / np.sqrt(COUNT)


def test_discrete_draws_have_their_probabilities(project):
    texts = {
        "soil": "choice(clay=7, 'sand, fine'=2, \"a=b\"=1)",
        "die": "integers(1, 6)",
        "low": "truncated(integers(1, 6), 5, 9)",
        "count": "rounded(uniform(0, 2))",
        "on": "choice(true, false)",
    }
    kinds = {"soil": "string", "on": "boolean"}
    fields = [f'{name} datatype="{kinds.get(name, "integer")}"' for name in texts]
    drawn = draws(project, texts, fields)
    expected = {
        "soil": {"clay": 0.7, "sand, fine": 0.2, "a=b": 0.1},
        "die": dict.fromkeys(range(1, 7), 1 / 6),
        "low": {5: 0.5, 6: 0.5},
        "count": {0: 0.25, 1: 0.5, 2: 0.25},
        "on": {True: 0.5, False: 0.5},
    }
    for name, chances in expected.items():
        counts = [(drawn[name] == value).sum() for value in chances]
        assert sum(counts) == COUNT
        wanted = COUNT * np.array(list(chances.values()))
        assert stats.chisquare(counts, wanted).pvalue > FALSE_ALARM, name


def test_rows_of_a_table_are_drawn_whole(project):
    project.put("posterior.csv", "a,beta\n3,30\n1,10\n2,20\n")
    drawn = draws(project, {"a": "rows(posterior.csv)", "b": "rows(posterior.csv, beta)"})
    assert (drawn["b"] == 10 * drawn["a"]).all()
    assert stats.chisquare(np.unique(drawn["a"], return_counts=True)[1]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_rank_correlations_hold_and_leave_the_distributions_alone(project, sampling):
    texts = {"a": "lognormal(-4, 0.3)", "b": "gamma(3, 2)", "c": "uniform(2, 5)"}
    ranks = {"a,b": 0.6, ("c", "a"): -0.5, "b,c": 0.2}
    count = 200_000  # enough to tell Spearman's 0.6 from the 0.582 that Pearson's 0.6 would give
    drawn = draws(project, texts, count=count, correlations=ranks, sampling=sampling)
    measured = stats.spearmanr(np.array([drawn[name] for name in "abc"]).T).statistic
    assert measured[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.6, -0.5, 0.2], abs=0.008)
    for name, text in texts.items():
        assert stats.kstest(drawn[name], LAWS[text].cdf).pvalue > FALSE_ALARM


def test_a_scramble_is_as_even_as_scipys_and_each_point_is_uniform():
    scrambles, positions = np.divmod(np.arange(2000 * 64), 64)
    columns = [sobol_shares(key, key, 64, scrambles, positions) for key in range(3)]
    points = np.stack(columns, axis=1).reshape(-1, 64, 3)
    for across in (1, 2, 4, 8, 16, 32, 64):  # each box of area 1/64 holds one point
        boxes = (points[..., 0] * across).astype(int) * 64 + (points[..., 1] * 64 // across)
        assert all(len(set(scramble)) == 64 for scramble in boxes[:50])
    ours = np.mean([qmc.discrepancy(scramble) for scramble in points[:200]])
    theirs = np.mean([qmc.discrepancy(qmc.Sobol(3, rng=seed).random(64)) for seed in range(200)])
    assert ours == pytest.approx(theirs, rel=0.1)
    assert stats.kstest(points[:, 0, 2], "uniform").pvalue > FALSE_ALARM


def test_stored_draws_never_change(project):
    texts = {"a": "uniform(0, 1)"}
    plain = draws(project, texts, count=2)
    scrambled = draws(project, texts, count=2, sampling="sobol", scramble_points=2)
    assert plain["a"].tolist() == [0.019182136344693457, 0.029817730766436124]
    assert scrambled["a"].tolist() == [0.38348125568109476, 0.949387556837284]


@pytest.mark.parametrize(
    ("field", "text", "message"),
    [
        ("x", "nomal(0, 1)", 'did you mean "normal"'),
        ("x", "5", "write, say, normal"),
        ("x", "normal(0, -1)", r"write normal\(mean, sd\), with sd above 0"),
        ("x", "uniform(0, inf)", "no distribution"),
        ("x", "normal(nan, 1)", "no distribution"),
        ("x", "truncated(uniform(0, 1), 2, 3)", "some of its values between"),
        ("x", "truncated(choice(1, 2), 0, 3)", "by itself"),
        ("x", "choice()", "is missing"),
        ("x", "choice(1=2, 3)", "only some"),
        ("x", "choice(1=-2)", "a weight cannot be"),
        ("x", "choice(1, b)", 'x cannot be "b"'),
        ("x", "rows(none.csv)", "none.csv"),
        ("x", "rows(t.csv, z)", '"z"'),
        ('x max="2"', "rows(t.csv)", "t.csv: x cannot be 3"),
        ('x min="0"', "normal(4, 1)", r"write truncated\(normal\(4, 1\), 0, inf\)"),
        ('x datatype="integer"', "normal(4, 1)", r"write rounded\(normal\(4, 1\)\)"),
        ('x datatype="string"', "normal(4, 1)", "choice"),
        ('x experiment_factor="false"', "normal(4, 1)", "no factor"),
        ("x", stats.norm(), "give a text"),
    ],
)
def test_a_bad_distribution_is_refused_with_its_remedy(project, field, text, message):
    project.put("t.csv", "x\n1\n3\n")
    with refused(message):
        draws(project, {"x": text}, [field])


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        ({"a,b": 0.9, "b,c": 0.9}, "cannot all hold"),
        ({"a,b": 1.5}, "rank cannot be"),
        ({"a,a": 0.5}, "between two"),
        ({"a,b": 0.5, "b,a": 0.4}, "second correlation"),
        ({"a,fixed": 0.5}, "not uncertain"),
        ({"a,x": 0.5}, "rows of a table"),
    ],
)
def test_a_bad_correlation_is_refused(project, ranks, message):
    project.put("t.csv", "x\n1\n3\n")
    texts = dict.fromkeys("abc", "normal(0, 1)") | {"x": "rows(t.csv)"}
    with refused(message):
        draws(project, texts, [*texts, 'fixed default="1"'], correlations=ranks)
