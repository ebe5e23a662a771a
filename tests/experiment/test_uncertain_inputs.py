"""Experiments whose parameters are drawn from distributions, run through the engine."""

import math
import subprocess

import numpy as np
import pytest
from fixed_costs import COSTLY, fix_costs
from scipy import stats
from support import attributes, executed, model, refused, workflow

import splashflow

X = '<uncertain name="x" distribution="uniform(0, 1)"/>'


def echo(project, eml=X, parameters=('x default="9"',), **options):
    """Write a deterministic program that prints its first parameter."""
    more = f"<eml>{eml}</eml>"
    project.single("echo y; echo $1", more, parameters=parameters, seeded=False, **options)


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def pair(linked):
    """Return a workflow of two deterministic functions, which give back their parameters."""

    def first(a=0.0):
        return a

    def second(b=0.0):
        return b

    def after(upstream: float, b=0.0):
        return b

    flow = splashflow.Workflow("w")
    flow.function(first, deterministic=True)
    flow.function(after if linked else second, "second", deterministic=True)
    if linked:
        flow.link("first", "second")
    flow.response("got_b", "second")
    flow.response("got_a", "first")
    flow.uncertain("a", "normal(0, 1)")
    flow.uncertain("b", "exponential(1)")
    flow.correlate("a", "b", 0.7)
    return flow


def growth():
    """Return a workflow whose response has the mean exp(0.065)."""

    def grow(a=0.0, b=0.0):
        return np.exp(0.3 * a + 0.2 * b)

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(grow, deterministic=True))
    flow.uncertain("a", "normal(0, 1)")
    flow.uncertain("b", "normal(0, 1)")
    return flow


def estimate(result, response="y"):
    return result.to_dict()["conditions"][0]["responses"][response]


def test_a_deterministic_program_with_an_uncertain_parameter_is_random(project):
    echo(project)
    result = project.run()
    rows = project.rows()
    assert executed(result) == {"a": 30}
    assert list(rows[0]) == ["condition", "replication", "cluster", "status", "x", "y"]
    assert column(rows, "y").tolist() == column(rows, "x").tolist()
    assert estimate(result)["se"] == pytest.approx(stats.sem(column(rows, "x")))
    assert "x ~ uniform(0, 1)" in str(result)
    assert "deterministic" not in str(result)
    assert project.rows("results/w/condition-0001/parameters.csv")[0]["value"] == "uniform(0, 1)"
    later = splashflow.status(result.directory).to_pandas()
    assert later["x"].tolist() == column(rows, "x").tolist()


def test_draws_are_common_to_conditions_unless_seeds_are_independent(project):
    design = '<design type="full-factorial" factors="k" replications="3"/>'
    parameters = ["x", 'k experiment_default_values="1 2"']
    for seeds, distinct in [("common", 3), ("independent", 6)]:
        echo(project, f'{X}{design}<seeds mode="{seeds}"/>', parameters)
        project.run()
        rows = project.rows()
        assert len(set(column(rows, "y"))) == distinct
        assert column(rows, "y").tolist() == column(rows, "x").tolist()


@pytest.mark.slow
def test_workers_and_resuming_change_no_draw(project):
    splashflow.run(pair(linked=True), replications=300, workers=2, out="at-once")
    splashflow.run(pair(linked=True), replications=77, workers=1)
    resumed = splashflow.run(pair(linked=True), replications=300, workers=1)
    assert executed(resumed) == {"first": 223, "second": 223}
    assert project.results() == project.results("at-once")


@pytest.mark.slow
def test_dask_gives_the_same_draws_and_ships_the_chosen_files(project):
    pytest.importorskip("distributed")
    choose_files(project)
    project.run(replications=12, out="local")
    project.run(replications=12, backend="dask", workers=2)
    assert project.results() == project.results("local")


@pytest.mark.slow
@pytest.mark.parametrize("sampling", [(), ("--sampling", "sobol", "--scramble-points", 2)])
def test_the_plan_and_the_saved_experiment_repeat_the_draws(project, sampling):
    echo(project, "", ["x", "z", "w"])
    project.put("my data/t.csv", "w\n1\n2\n3\n")
    uncertain = ["x=normal(0,1)", "z=gamma(2,1)", "w=rows(my data/t.csv)"]
    flags = [word for text in uncertain for word in ("--uncertain", text)]
    project.cli(
        "run", "workflow.xml", "-n", 6, "-j", 1, *flags, "--correlation", "x,z=0.5", *sampling
    )
    project.run(plan="results/w/plan.json", out="repeated")
    project.run("results/w/experiment.eml", out="saved")
    assert project.results("repeated") == project.results()
    assert project.results("saved", "experiment") == project.results()
    project.put("my data/t.csv", "w\n1\n2\n4\n")
    with refused("changes to a: parameter w"):
        project.run(plan="results/w/plan.json")


@pytest.mark.slow
def test_a_new_distribution_reruns_its_actor_and_no_earlier_one(project):
    project.chain()
    assert project.executed(replications=2) == {"a": 2, "b": 2}
    for text in ("integers(1, 3)", "integers(1, 4)"):
        assert project.executed(replications=2, uncertain={"gain": text}) == {"a": 0, "b": 2}


@pytest.mark.parametrize("linked", [True, False])
def test_draws_belong_to_their_actor_and_stay_correlated_under_caching(project, linked):
    result = splashflow.run(pair(linked), replications=4000, fractions={"first": 0.25}, workers=1)
    rows = project.rows()
    a, b = column(rows, "got_a"), column(rows, "got_b")
    assert executed(result) == {"first": 1000, "second": 4000}
    assert (len(set(a)), len(set(b))) == (1000, 4000)
    assert (a.tolist(), b.tolist()) == (column(rows, "a").tolist(), column(rows, "b").tolist())
    assert stats.spearmanr(a, b).statistic == pytest.approx(0.7, abs=0.05)
    assert stats.kstest(b[::4], "expon").pvalue > 1e-4
    assert estimate(result, "got_b")["clusters"] == 1000


def test_an_actor_runs_no_more_often_than_one_that_is_correlated_with_it(project):
    result = splashflow.run(pair(False), replications=40, fractions={"second": 0.25}, workers=1)
    assert executed(result) == {"first": 10, "second": 10}
    assert "the fraction of first is lowered" in result.to_dict()["notes"][0]


@pytest.mark.slow
def test_deepened_clusters_keep_their_draws(project, monkeypatch):
    project.write(
        m_py="def up(a): return a\ndef down(x, b): return x['y'][0] / 10 + b",
        up_sadl=model("m.py:up", parameters=["a"], seeded=False),
        down_sadl=model(
            "m.py:down",
            parameters=["b"],
            seeded=False,
            inputs=f'<input name="x">{attributes("y")}</input>',
        ),
        workflow_xml=workflow("up", "down", links=["up.out down.x"]),
    )
    uncertain = dict.fromkeys("ab", "normal(0, 1)")
    fix_costs(monkeypatch, up=COSTLY)
    result = project.run(
        replications=3000, caching="auto", uncertain=uncertain, correlations={"a,b": 0.1}
    )
    rows = project.rows()
    assert any(block.origins for block in result._findings.manifest.blocks)
    assert len(set(column(rows, "a"))) == executed(result)["up"] < 1000
    assert len(set(column(rows, "b"))) == 3000
    assert column(rows, "y") == pytest.approx(column(rows, "a") / 10 + column(rows, "b"))


def test_models_that_share_a_parameter_get_one_draw_in_their_own_units(project):
    project.put(
        "site.sadl",
        '<actor name="site" actor_type="data" data_type="parameters">'
        f"""{attributes('depth unit="m" default="1"')}</actor>""",
    )
    for name, field in [("a", 'depth unit="m"'), ("b", 'depth unit="cm" max="300"')]:
        project.shell_model(name, "echo y; echo $1", parameters=[field], seeded=False)
    more = '<response name="metres" from="a.out" field="y"/>'
    project.put(
        "workflow.xml", workflow("site", "a", "b", links=["site a.args", "site b.args"], more=more)
    )
    project.run(replications=6, uncertain={"depth": "uniform(1, 2)"}, fractions={"a": 0.5})
    rows = project.rows()
    assert len(set(column(rows, "depth"))) == 3
    assert column(rows, "metres").tolist() == column(rows, "depth").tolist()
    assert column(rows, "y") == pytest.approx(100 * column(rows, "depth"))
    with refused("cannot take: it must lie from -inf to 300"):
        project.run(uncertain={"depth": "uniform(1, 4)"})


def choose_files(project):
    """Write a program that adds the number in a drawn file to that in a file named by a draw."""
    project.write(dry_txt="1", wet_txt="2", east_dat="10", west_dat="20")
    command = "sh EXEC_DIR/a.sh @year EXEC_DIR/@side.dat"
    parameters = ['year datatype="file"', 'side datatype="string"']
    project.write(
        a_sh='echo y; echo $(( $(cat $1) + $(cat "$2") ))',
        a_sadl=model(command, parameters=parameters, seeded=False),
        workflow_xml=workflow(
            "a",
            more='<eml><uncertain name="year" distribution="choice(dry.txt, wet.txt)"/>'
            '<uncertain name="side" distribution="choice(east, west)"/></eml>',
        ),
    )


@pytest.mark.slow
def test_files_can_be_drawn_and_a_change_to_any_of_them_reruns(project):
    choose_files(project)
    numbers = {"dry.txt": 1, "wet.txt": 2, "east": 10, "west": 20}
    for changed, name in [("dry.txt", "dry.txt"), ("east.dat", "east"), ("west.dat", "west")]:
        numbers[name] += 100
        project.put(changed, str(numbers[name]))
        assert project.executed(replications=8) == {"a": 8}
        assert all(float(r["y"]) == numbers[r["year"]] + numbers[r["side"]] for r in project.rows())


def test_a_vectorised_function_still_gets_each_parameter_as_a_number(project):
    def total(seed, a=0.0, b=5.0):
        return np.full(len(seed), np.sum([a, b]))

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(total, vectorised=True))
    result = splashflow.run(flow, uncertain={"a": "normal(0, 1)"}, workers=1)
    assert result.to_numpy() == pytest.approx(column(project.rows(), "a") + 5)


@pytest.mark.slow
def test_a_failed_run_shows_its_draw_and_can_be_repeated(project):
    project.write(
        m_py="def f(x):\n    assert x < 0.5, x\n    return x",
        a_sadl=model("m.py:f", parameters=["x"], seeded=False),
        workflow_xml=workflow("a", more=f"<eml>{X}</eml>"),
    )
    failure = project.run(replications=10).to_dict()["failures"][0]
    rows = project.rows()
    assert all((row["status"] == "failed") == (float(row["x"]) >= 0.5) for row in rows)
    repeated = subprocess.run(failure["command"], shell=True, capture_output=True, text=True)
    assert f"AssertionError: {rows[failure['instance'] - 1]['x']}" in repeated.stderr


def test_draws_that_break_a_constraint_are_refused_before_anything_runs(project):
    echo(project, X, ["x", 'k default="0.01"'])
    project.edit(
        "a.sadl",
        "</attributes></input>",
        "</attributes><constraint>x + k &lt;= 1</constraint></input>",
    )
    with refused(r'of 1,000 draws break the constraint "x \+ k <= 1" of a, such as x = 0.99'):
        project.run(replications=2)
    assert not (project.root / "results").exists()
    assert project.executed(replications=2, set={"k": 0}) == {"a": 2}


def test_a_parameter_is_either_drawn_or_given(project):
    echo(project)
    result = project.run(set={"x": 3})
    assert result.to_numpy().tolist() == [3]
    assert "is not drawn" in result.to_dict()["notes"][0]
    with refused("both uncertain and set"):
        project.run(set={"x": 3}, uncertain={"x": "normal(0, 1)"})
    factor = '<experiment-factors><factor name="x"><value>1</value><value>2</value></factor></experiment-factors>'
    listed = '<experiments><condition><factor name="x" value="1"/></condition></experiments>'
    for levels in (factor, listed):
        echo(project, X + levels)
        assert "both uncertain and a factor" in project.problems()
    echo(project, X + factor + '<design type="sobol" factors="x"/>')
    assert "both levels and a distribution" in project.problems()


def test_sobol_scrambles_are_the_clusters_and_narrow_the_interval(project):
    plain = estimate(splashflow.run(growth(), replications=1024, workers=1))
    result = splashflow.run(growth(), replications=1024, sampling="sobol", workers=1)
    means = result.to_numpy().reshape(16, 64).mean(axis=1)
    assert estimate(result)["se"] == pytest.approx(stats.sem(means))
    assert estimate(result)["se"] < plain["se"] / 4
    assert abs(means.mean() - math.exp(0.065)) < 4 * stats.sem(means)
    assert "in each replication could have gone unseen in these 1,024" in str(result)


def test_the_last_scramble_may_be_short(project):
    result = splashflow.run(growth(), replications=100, sampling="sobol", workers=1)
    assert (estimate(result)["n"], estimate(result)["clusters"]) == (100, 25)
    result = splashflow.run(growth(), replications=102, sampling="sobol", workers=1)
    assert (executed(result), estimate(result)["clusters"]) == ({"grow": 2}, 26)
    assert "A multiple of 4 replications" in str(result)


@pytest.mark.slow
def test_a_precision_adds_whole_scrambles_and_its_floor_counts_runs(project):
    options = {"sampling": "sobol", "workers": 1}
    loose = splashflow.run(growth(), precision=0.1, rarest=0.005, **options)
    assert 598 <= estimate(loose)["n"] < 700  # ln(0.05) / ln(0.995) runs
    # Plain replication would need 130,000, which is out of reach.
    tight = splashflow.run(growth(), precision=0.002, **options)
    assert tight.to_dict()["stopping"]["met"]
    assert estimate(tight)["n"] == 16 * estimate(tight)["clusters"] < 30_000
    rows = project.rows()
    assert len(set(column(rows, "a"))) == len(rows)
    cells = (16 * stats.norm.cdf(column(rows, "a"))).astype(int).reshape(-1, 16)
    assert (np.sort(cells) == np.arange(16)).all()


def test_an_event_that_no_scramble_saw_is_bounded_by_all_the_runs(project):
    flow = growth()
    flow.response("huge", "grow", statistic="probability", above=1000)
    result = splashflow.run(flow, replications=256, sampling="sobol", workers=1)
    assert estimate(result, "huge")["high"] == pytest.approx(1 - 0.025 ** (1 / 256))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"caching": "auto"}, "cannot reuse results"),
        ({"fractions": {"grow": 0.5}}, "cannot reuse results"),
        ({"scramble_points": 12}, "power of 2"),
        ({"sampling": "random", "scramble_points": 8}, "only Sobol"),
        ({"sampling": "halton"}, "use random or sobol"),
    ],
)
def test_what_sobol_sampling_cannot_do_is_refused(project, options, message):
    with refused(message):
        splashflow.run(growth(), replications=64, **{"sampling": "sobol", **options})
