"""A change reruns what it bears on, and nothing else. Nothing is destroyed."""

import os
import shutil

import pytest
from support import attributes, dataset, executed, model, port, workflow

import splashflow
from splashflow.plan.loading import load
from splashflow.plan.settings import Overrides

SETTINGS = f"""<input name="settings" filepath="b.cfg" data_type="parameters">
  <data><format type="template" uri="b.tpl"/></data>
  {attributes('k default="1" description="a rate"', 'table datatype="file" default="table.txt"')}
</input>"""


@pytest.fixture
def chain(project):
    """a and the dataset d feed b, which feeds c. It has been run."""
    project.shell_model("a", "echo y; echo $1")
    project.shell_model("c", '. "$(dirname "$0")/lib.sh"; cat x.csv', inputs=port("x"))
    project.put("extra/one.dat", "1")
    project.write(
        lib_sh="K=1",
        d_csv="y\n1\n",
        d_sadl=dataset("y", location="d.csv"),
        table_txt="1",
        named_txt="1",
        b_tpl="k = @k, table = @table # 1",
        deep_py="K = 1",
        helpers_py="from deep import K",
        b_py="import helpers\nprint(f'y\\n{helpers.K}')  # 1",
        b_sadl=model(
            "PYTHON EXEC_DIR/b.py --named=EXEC_DIR/named.txt",
            inputs=port("x") + port("stored") + SETTINGS,
            execution='<depends path="extra/*.dat"/><env name="LEVEL" value="1"/>',
        ),
        workflow_xml=workflow("a", "d", "b", "c", links=["a.out b.x", "d b.stored", "b.out c.x"]),
    )
    assert project.executed(replications=2) == {"a": 2, "b": 2, "c": 2}
    return project


@pytest.mark.slow
def test_each_change_reruns_that_actor_and_its_descendants(chain):
    files = ["b.py", "b.tpl", "d.csv", "table.txt", "named.txt", "extra/one.dat", "deep.py"]
    changes = [(name, "1", "2") for name in files]
    changes += [("b.sadl", 'default="1"', 'default="2"'), ("b.sadl", 'value="1"', 'value="2"')]
    for change in changes:
        chain.edit(*change)
        assert chain.executed(replications=2) == {"a": 0, "b": 2, "c": 2}, change
    assert [row["y"] for row in chain.rows()] == ["2.0", "2.0"]
    chain.edit("lib.sh", "1", "2")
    assert chain.executed(replications=2) == {"a": 0, "b": 0, "c": 2}


def test_a_description_a_touch_or_a_move_reruns_nothing(chain, tmp_path, monkeypatch):
    chain.edit("b.sadl", "a rate", "another rate")
    chain.edit(
        "b.sadl",
        "<execution ",
        '<!-- note --><description>New</description>\n<execution timeout="99"',
    )
    chain.edit("b.sadl", 'name="m"', 'name="Renamed" version="2" owner="us"')
    for path in chain.root.glob("*.*"):
        os.utime(path, (1, 1))
    monkeypatch.chdir(shutil.move(chain.root, tmp_path / "moved"))
    result = splashflow.run("workflow.xml", replications=2)
    assert executed(result) == {"a": 0, "b": 0, "c": 0}
    assert not (result.directory / "history").exists()
    assert (result.directory / "condition-0001/b/0001/b.cfg").exists()


def test_a_new_response_comes_from_kept_outputs(chain):
    chain.edit("workflow.xml", "</workflow>", '<response name="first" from="a.out"/></workflow>')
    result = chain.run(replications=2)
    assert executed(result) == {"a": 0, "b": 0, "c": 0}
    kept = (result.directory / "condition-0001/a/0002/model.stdout").read_text()
    assert result.to_numpy("first")[1] == float(kept.split()[1])


def test_a_changed_experiment_destroys_nothing(chain):
    folder, before = chain.root / "results/w", chain.results()
    users_files = [
        chain.put(f"results/w/{name}", "mine") for name in ("notes.txt", "condition-0001/plot.png")
    ]
    chain.edit("deep.py", "1", "2")
    chain.run(replications=3)
    assert (folder / "history/0001/results.csv").read_bytes() == before
    assert (folder / "history/0001/condition-0001/c/0001/model.stdout").read_text() == "y\n1\n"
    assert (folder / "condition-0001/c/0001/model.stdout").read_text() == "y\n2\n"
    assert all(path.read_text() == "mine" for path in users_files)

    chain.edit("deep.py", "2", "1")
    assert chain.executed(replications=2) == {"a": 0, "b": 0, "c": 0}
    chain.run("results/w/history/0001/experiment.eml", out="again")
    assert chain.results() == chain.results("again", "experiment") == before


def test_a_table_that_the_user_has_edited_is_kept(project):
    project.chain()
    project.run(replications=2)
    project.put("results/w/results.csv", "my edits")
    project.run(replications=2)
    assert (project.root / "results/w/history/0001/results.csv").read_text() == "my edits"
    assert len(project.rows()) == 2


def test_a_model_that_alters_its_input_cannot_corrupt_the_cache(project):
    project.chain()
    project.put("b.sh", "cat x.csv; echo 0 >> x.csv; echo junk > x.csv")
    assert len(set(project.run(replications=4, fractions={"a": 0.25}).to_numpy())) == 1
    project.write(
        f_py="def f(x, seed):\n x['y'] += 1\n return x['y'][0]",
        b_sadl=model("f.py:f", inputs=port("x")),
    )
    result = project.run(replications=4, fractions={"a": 0.25})
    assert set(result.to_numpy()) == {result.output("a.out")["y"][0] + 1}


def test_a_kept_file_that_was_tampered_with_is_not_passed_on(project):
    project.chain()
    first = project.run(replications=2).to_numpy()
    project.put("results/w/condition-0001/a/0001/model.stdout", "y\n0\n")
    (project.root / "results/w/condition-0001/a/0002/model.stdout").unlink()
    project.put("b.sh", "cat x.csv")
    assert project.run(replications=2).to_numpy().tolist() == first.tolist()


def test_a_script_edited_in_mid_run_stops_the_run(project):
    project.single('echo "# edited" >> "$0"; echo y; echo 1')
    with pytest.raises(
        splashflow.RunError, match=r"a\.sh changed while the experiment was running"
    ):
        project.run(replications=3)
    project.put("a.sh", 'echo "# edited" >> "$0"; echo y; echo 1')
    assert project.run(replications=3, dry_run=True).to_dict()["actors"]["a"]["to_run"] == 3


def test_large_tables_are_kept_outside_the_ledger(project):
    project.write(
        f_py="import numpy\ndef f(seed): return numpy.arange(100_000.0)",
        a_sadl=model("f.py:f"),
        workflow_xml=workflow("a", response=False),
    )
    project.run(replications=2)
    project.put("workflow.xml", workflow("a").replace('field="y"', 'reduce="max"'))
    result = project.run(replications=2)
    assert (executed(result), result.to_numpy().tolist()) == ({"a": 0}, [99_999] * 2)
    bytes_of_one_table = 800_000
    assert (result.directory / ".splashflow/ledger.sqlite").stat().st_size < bytes_of_one_table / 2


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("sh EXEC_DIR/run.sh", {"run.sh": 'D=$(dirname "$0"); . "$D/lib.sh"', "lib.sh": "echo 1"}),
        (
            "EXEC_DIR/run",
            {"run": '#!/bin/sh\npython3 "${0%/*}/m.py"', "m.py": "import k", "k.py": "1"},
        ),
        ("PYTHON EXEC_DIR/m.py", {"m.py": "run(HERE / 'core.R')", "core.R": "1"}),
        ("sh -c 'cat EXEC_DIR/d_*.csv'", {"d_a.csv": "1"}),
        ("sh -c 'cd EXEC_DIR; PYTHON m.py'", {"m.py": "1"}),
        (
            "PYTHON EXEC_DIR/a/m.py</command><command>PYTHON EXEC_DIR/b/m.py",
            {"b/m.py": "import k", "b/k.py": "", "a/m.py": "import k", "a/k.py": "1"},
        ),
    ],
)
def test_code_and_data_that_a_command_reaches_indirectly_count(project, command, files):
    def streams():
        return set(load(project.root / "workflow.xml", None, Overrides()).plan.streams)

    for name, content in files.items():
        project.put(name, content).chmod(0o755)
    project.write(a_sadl=model(command), workflow_xml=workflow("a"))
    before = streams()
    project.edit(list(files)[-1], "1", "2")
    assert not streams() & before


def test_bytecode_does_not_outlive_a_quick_edit(project, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    project.write(
        m_py="import k; print(f'y\\n{k.K}')",
        a_sadl=model("PYTHON EXEC_DIR/m.py", seeded=False),
        workflow_xml=workflow("a"),
    )
    for k in (1, 2):
        os.utime(project.put("k.py", f"K = {k}"), (1, 1))
        assert project.run().to_numpy().tolist() == [k]


def test_removed_run_folders_are_mentioned(project):
    project.chain()
    project.run(replications=2)
    shutil.rmtree(project.root / "results/w/runs")
    assert "a: runs whose files are gone" in project.run(replications=2).to_dict()["notes"][0]
