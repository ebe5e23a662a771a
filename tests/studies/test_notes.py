"""Every study gives its caveats in its text, its JSON and its report, and one line on rare events."""

import html
import re

import numpy as np
import pytest

import splashflow
from splashflow.store.folder import Folder
from splashflow.studio.results import progress
from splashflow.studio.workspace import Workspace

FACTORS = {"a": [0.0, 1.0], "b": [0.0, 1.0]}


def flow_of(is_random=True):
    def noisy(seed, a=0.0, b=0.0):
        return {"y": a + 2 * b + np.random.default_rng(seed).normal(size=40)}

    def exact(a=0.0, b=0.0):
        return {"y": [a + 2 * b]}

    flow = splashflow.Workflow("w")
    flow.function(noisy if is_random else exact, "f", deterministic=not is_random)
    flow.response("y", "f", field="y", reduce="mean")
    return flow


def varied():
    flow = flow_of()
    flow.vary("a", [0.0, 1.0])
    return flow


def build():
    return splashflow.build_database(
        flow_of(), FACTORS, points=2, size=20, replications=10, workers=1
    )


def query():
    point = {"a": 2, "b": 0}
    return splashflow.query_database(build().result.directory, point, workflow=flow_of(), workers=1)


def sensitivity(is_random=True, **options):
    return splashflow.sensitivity(flow_of(is_random), factors=FACTORS, workers=1, **options)


STUDIES = {
    "select": (lambda: splashflow.select(varied(), delta=1, workers=1), 149, "was the same in all"),
    "effects": (lambda: sensitivity(replications=5), 5, "No variance was seen"),
    "morris": (lambda: sensitivity(method="morris", points=4), 4 * 3 * 4, "4 trajectories are too"),
    "sobol": (lambda: sensitivity(method="sobol", points=16), 16 * 4 * 2, "16 points are too few"),
    "exact sobol": (lambda: sensitivity(False, method="sobol", points=16), 32, "are too few"),
    "paths": (lambda: splashflow.steady(flow_of(), order=9, workers=1), 80, "inflates sigma2"),
    "parallel": (
        lambda: splashflow.steady(varied(), method="parallel", replications=12, workers=1),
        12,
        "in condition 2 (a = 1): 12 runs are few",
    ),
    "build": (build, 30, "gone unseen"),
    "query": (query, 10, "a lies outside"),
}
"""For each study: how to run it, the count in its line on rare events, and a caveat that it gives."""


@pytest.mark.parametrize("name", STUDIES)
def test_the_text_and_the_json_give_the_same_caveats(project, name):
    run, count, caveat = STUDIES[name]
    study = run()
    notes, text = study.to_dict()["notes"], str(study)
    [unseen] = [note for note in notes if "gone unseen" in note]
    assert f"in these {count}." in unseen
    assert text.count("gone unseen") == text.count(unseen) == 1
    assert [note for note in notes if caveat in note and note in text]
    assert {line for line in text.splitlines() if line.startswith("Warning")} <= set(notes)
    assert not any("no sampling error" in note for note in notes)
    assert unseen in html.unescape(study._repr_html_())
    if name != "build":
        shown = progress(Workspace(project.root), Folder(study.result.directory))["caveats"]
        assert [line for line in shown if "gone unseen" in line] == [unseen]


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_report_has_the_studys_line_on_rare_events_and_no_other(project, name):
    run, count, _ = STUDIES[name]
    page = splashflow.write_report(run().result.directory).read_text()
    assert re.findall(r"gone unseen in these (\d+)", page) == [str(count)]


def test_a_tables_steady_state_has_the_line_too(project):
    values = np.random.default_rng(0).normal(size=400)
    study = splashflow.steady(project.put("t.csv", "y\n" + "\n".join(map(str, values))))
    [unseen] = study.to_dict()["notes"]
    assert "below 0.75% in each observation could have gone unseen in these 400" in unseen
    assert unseen in splashflow.write_report("results/t-steady").read_text()
