"""Designs, and what they can estimate."""

import itertools
from collections import Counter

import numpy as np
import pytest
from support import model, refused, workflow

import splashflow
from splashflow.plan.designs import fractional_factorial, plackett_burman
from splashflow.spec.eml import Design
from splashflow.stats import factorial


def signs(factors, resolution):
    design = Design(type="fractional-factorial", resolution=resolution)
    return (2 * fractional_factorial.points(design, factors, None) - 1).astype(int)


def shortest_word(matrix):
    subsets = (
        s
        for size in range(1, matrix.shape[1] + 1)
        for s in itertools.combinations(range(matrix.shape[1]), size)
    )
    return next((len(s) for s in subsets if matrix[:, s].prod(axis=1).sum()), None)


@pytest.mark.parametrize(
    ("factors", "asked", "runs", "reached"),
    [
        (7, "III", 8, 3),
        (8, "IV", 16, 4),
        (8, "V", 64, 5),
        (4, "3", 8, 4),
        (5, "IV", 16, 5),
        (6, "V", 32, 6),
        (11, "V", 128, 5),
        (15, "III", 16, 3),
        (16, "IV", 32, 4),
        (3, "IV", 8, None),
        (1, "III", 2, None),
    ],
)
def test_the_smallest_fractional_factorials_and_their_true_resolution(
    factors, asked, runs, reached
):
    matrix = signs(factors, asked)
    assert matrix.shape == (runs, factors)
    assert factorial.resolution(matrix) == shortest_word(matrix) == reached


def test_the_papers_eight_runs():
    a, b, c, d, e, f, g = signs(7, "III").T
    assert (a.tolist(), b[:4].tolist()) == ([-1, 1] * 4, [-1, -1, 1, 1])
    assert np.array_equal([d, e, f, g], [a * b, a * c, b * c, a * b * c])
    assert [len(contrast.aliases) for contrast in factorial.contrasts(signs(7, "III"))] == [3] * 7


@pytest.mark.parametrize(("factors", "runs"), [(3, 4), (8, 12), (11, 12), (19, 20), (25, 28)])
def test_plackett_burman(factors, runs):
    matrix = (2 * plackett_burman.points(None, factors, None) - 1).astype(int)
    assert (len(matrix), factorial.is_orthogonal(matrix)) == (runs, True)


@pytest.fixture
def mixed(project):
    parameters = [
        'rate unit="1/s" experiment_factor="true" experiment_default_values="3 1 2"',
        'count datatype="integer" experiment_factor="true" default="1" min="1" max="4"',
        'mode datatype="string" experiment_factor="true" experiment_default_values="007 x"',
        'map datatype="file" experiment_factor="true" experiment_default_values="a.sh a.sadl"',
        'fixed default="9" experiment_factor="false"',
    ]
    project.single("echo y; echo $1", parameters=parameters)
    return project


@pytest.mark.parametrize("kind", ["latin-hypercube", "sobol"])
def test_space_filling_designs_keep_each_factors_type(mixed, kind):
    def rows(seed):
        conditions = splashflow.design("workflow.xml", kind, points=8, seed=seed).to_dict()[
            "conditions"
        ]
        return [condition["factors"] for condition in conditions]

    drawn = rows(0)
    assert sorted(int((row["rate"] - 1) / 2 * 8) for row in drawn) == list(range(8))
    assert Counter(repr(row["count"]) for row in drawn) == dict.fromkeys("1234", 2)
    assert Counter(row["mode"] for row in drawn) == {"007": 4, "x": 4}
    assert Counter(row["map"] for row in drawn) == {"a.sh": 4, "a.sadl": 4}
    assert drawn == rows(0) != rows(1)


def test_design_shows_parameters_and_aliases_writes_eml_and_runs_nothing(mixed):
    words = (
        "design",
        "workflow.xml",
        "--resolution",
        "III",
        "--factor",
        "rate=5,6",
        "--factor",
        "count",
        "--factor",
        "map",
    )
    printed = mixed.cli(*words, "-n", 2, "--write", "sub/half.eml").stdout
    assert "4 conditions, 8 replications, resolution III" in printed
    assert "rate = count:map" in printed
    assert [
        line.split() for line in printed.splitlines() if line.startswith(("rate  ", "fixed"))
    ] == [
        ["rate", "a", "double", "1/s", "3", "3", "1", "2", "yes"],
        ["fixed", "a", "double", "9", "no"],
    ]
    assert not (mixed.root / "results").exists()
    designed = [condition["factors"] for condition in mixed.json(*words)["conditions"]]
    result = mixed.run("sub/half.eml")
    assert [condition["factors"] for condition in result.to_dict()["conditions"]] == designed
    assert result.to_numpy().tolist() == [5, 5, 6, 6] * 2


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ('type="fractional-factorial" resolution="II" factors="rate"', "use III, IV, V"),
        ('type="sobol" resolution="V" factors="rate"', "has no resolution"),
        ('type="latin-hypercube" points="1000000000" factors="rate"', "the limit is 100,000"),
        ('type="sobol" factors="free"', "has no levels"),
    ],
)
def test_bad_designs(project, design, message):
    project.put(
        "a.sadl",
        model("true", parameters=['rate experiment_default_values="1 2"', 'free default="1"']),
    )
    project.put("workflow.xml", workflow("a", more=f"<eml><design {design}/></eml>"))
    with refused(f"(?s)workflow.xml:4: .*{message}"):
        project.run()


def test_a_full_factorial_with_the_first_factor_slowest(project):
    parameters = [
        'p experiment_default_values="1 2"',
        'q datatype="string" experiment_default_values="x \'y z\'"',
    ]
    project.put("a.sadl", model("true", parameters=parameters))
    project.put("workflow.xml", workflow("a"))
    project.put("grid.eml", '<eml><design type="Full factorial" factors="p a.q"/></eml>')
    data = project.run(experiment="grid.eml", dry_run=True).to_dict()
    assert data["experiment"] == "grid"
    levels = [tuple(condition["factors"].values()) for condition in data["conditions"]]
    assert levels == [(1, "x"), (1, "y z"), (2, "x"), (2, "y z")]


@pytest.mark.parametrize(("count", "factors"), [(1, 1), (8, 3), (50, 7)])
def test_a_latin_hypercube_has_the_points_of_scipys(count, factors):
    from scipy.stats import qmc

    from splashflow.plan.designs import generator, latin_hypercube
    from splashflow.spec.eml import Design

    design = Design(type="latin-hypercube", points=count)
    expected = qmc.LatinHypercube(factors, rng=generator(5)).random(count)
    assert latin_hypercube.points(design, factors, generator(5)).tolist() == expected.tolist()
