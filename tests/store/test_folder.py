"""The result folder: what it holds, and what can be done with it alone."""

import shutil

import pytest

import splashflow
from splashflow.store.folder import Folder, condition_folder, run_folder

DESIGN = '<eml><design type="full-factorial" factors="gain" replications="3"/></eml>'


def test_the_result_folder(project):
    project.chain(DESIGN)
    printed = project.cli("run", "workflow.xml", "--confidence", "0.9").stdout
    assert "90% interval" in printed
    assert "Executed: a 3, b 6" in printed
    rows = project.rows()
    assert list(rows[0]) == ["condition", "replication", "cluster", "status", "gain", "y"]
    assert [list(row.values())[:5] for row in rows[2:4]] == [
        ["1", "3", "3", "ok", "1"],
        ["2", "1", "1", "ok", "2"],
    ]
    summary = project.rows("results/w/summary.csv")
    assert float(summary[1]["mean"]) == pytest.approx(sum(float(r["y"]) for r in rows[3:]) / 3)
    assert float(summary[1]["low"]) < float(summary[1]["mean"]) < float(summary[1]["high"])

    folder = project.root / "results/w"
    assert project.rows("results/w/condition-0002/parameters.csv")[0]["value"] == "2"
    assert (folder / "condition-0001/a").resolve() == (folder / "condition-0002/a").resolve()
    place = project.rows("results/w/condition-0002/executions.csv")[2]["b"]
    assert float((folder / place / "model.stdout").read_text().split()[1]) == float(rows[5]["y"])
    assert sorted(path.name for path in (folder / place).iterdir()) == ["model.stdout", "x.csv"]


def test_the_saved_experiment_repeats_the_run(project):
    project.copy("figures")
    project.run("soils.eml", seed=5, replications=3, set={"seedRate": 0.5}, out="first")
    project.run("first/soils/experiment.eml", out="second")
    assert project.results("second", "experiment") == project.results("first", "soils")


def test_status_needs_only_the_folder(project, tmp_path):
    project.chain(DESIGN)
    ran = project.run().to_dict()
    moved = shutil.move(project.root / "results/w", tmp_path / "elsewhere")
    (project.root / "workflow.xml").unlink()
    status = project.json("status", moved)
    assert (status["state"], status["conditions"]) == ("finished", ran["conditions"])
    assert "not an experiment's folder" in project.cli("status", ".", status=2).stderr


@pytest.mark.slow
def test_no_folder_grows_beyond_a_few_thousand_entries(project):
    assert (
        run_folder("a", "0123456789abcdef", 2_345_678)
        == "runs/a/01/23456789ab/2000001-3000000/2345001-2346000/2345678"
    )
    assert condition_folder(1001) == "conditions-1001-2000/condition-1001"
    for shift in (0, 1):
        flow = splashflow.Workflow("w")
        flow.response("y", flow.function(lambda x=0: x, "f", deterministic=True))
        flow.vary("x", range(shift, 1002 + shift))
        folder = splashflow.run(flow, workers=1).directory
    for place, value in (("", "1001"), ("history/0001/", "1000")):
        assert (
            project.rows(folder / f"{place}{condition_folder(1001)}/parameters.csv")[0]["value"]
            == value
        )


def test_an_estimate_that_differs_only_in_its_last_digits_is_kept(tmp_path):
    folder, stored = Folder(tmp_path), b"n,low\n12,-2.754801451693641\n"
    folder.write({"summary.csv": stored, "results.csv": stored})
    rounded = stored.replace(b"3641", b"36423")
    assert folder.holds({"summary.csv": rounded})
    folder.write({"summary.csv": rounded})
    assert (tmp_path / "summary.csv").read_bytes() == stored
    assert not folder.holds({"results.csv": rounded})
    for old, new in [(b"7548014", b"7548015"), (b"-", b""), (b"12", b"13")]:
        assert not folder.holds({"summary.csv": stored.replace(old, new)})
