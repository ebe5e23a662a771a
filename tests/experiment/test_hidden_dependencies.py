"""What a run really opens reruns it when it changes. Where that cannot be seen, the user is told."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import executed, model, needs, port, refused, wait_for, workflow

import splashflow
from splashflow.engine import inotify
from splashflow.plan import project_tree

HERE = 'D=$(dirname "$0")\n'
READS_K = HERE + 'echo y; cat "$D/$(echo k).txt"'
"""A script that reads k.txt, and never spells its name."""


@pytest.fixture(autouse=True)
def _on_linux():
    needs(sys.platform == "linux", "inotify")


def y(result):
    return result.to_numpy().tolist()


def notes(result):
    """Return the notes that have a remedy, which leaves out those on the statistics."""
    return "\n".join(note for note in result.to_dict()["notes"] if "\n  " in note)


def single(project, script, **files):
    project.single(script, seeded=False)
    project.write(**files)


def while_paused(project, *steps, **options):
    """Run a model that creates paused-1, paused-2... and let it go on after each step."""

    def take_steps():
        for number, step in enumerate(steps, 1):
            wait_for((project.root.parent / f"paused-{number}").exists)
            step()
            (project.root.parent / f"go-{number}").touch()

    thread = threading.Thread(target=take_steps, daemon=True)
    thread.start()
    try:
        return project.run(**options)
    finally:
        thread.join()


def pause(number):
    return f'touch "$D/../paused-{number}"; until [ -e "$D/../go-{number}" ]; do sleep 0.02; done\n'


R_SCRIPT = """
here <- dirname(gsub("~+~", " ", sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)), fixed = TRUE))
source(file.path(here, "R", "helper.R"))
cat("y\\n", k, "\\n", sep = "")
"""
KINDS = {
    "a wrapped solver": (
        "sh EXEC_DIR/main.sh",
        {"main.sh": HERE + '"$D/solver"', "solver": "#!/bin/sh\necho y; echo 1"},
    ),
    "a script in a subfolder": (
        "sh EXEC_DIR/main.sh",
        {"main.sh": HERE + 'L="$D/lib"; . "$L/helper.sh"; echo y; echo $K', "lib/helper.sh": "K=1"},
    ),
    "settings": (
        "sh EXEC_DIR/main.sh",
        {"main.sh": HERE + '. "$D/settings.env"; echo y; echo $K', "settings.env": "K=1"},
    ),
    "a whole folder": ("make -s -C EXEC_DIR", {"Makefile": "all:\n\t@echo y; echo 1\n"}),
    "R": ("Rscript --vanilla EXEC_DIR/main.R", {"main.R": R_SCRIPT, "R/helper.R": "k <- 1"}),
}


@pytest.mark.parametrize(
    "kind",
    ["a wrapped solver", *(pytest.param(kind, marks=pytest.mark.slow) for kind in list(KINDS)[1:])],
)
def test_a_file_that_a_run_opened_reruns_it(project, kind):
    command, files = KINDS[kind]
    needs(shutil.which(command.split()[0]), command.split()[0])
    for name, content in files.items():
        project.put(name, content).chmod(0o755)
    project.write(a_sadl=model(command, seeded=False), workflow_xml=workflow("a"), notes_txt="1")
    assert y(project.run()) == [1]
    project.put("notes.txt", "2")
    unchanged = project.run()
    assert (executed(unchanged), notes(unchanged)) == ({"a": 0}, "")

    hidden = list(files)[-1]
    project.edit(hidden, "1", "2")
    reasons = [f"file {hidden} changed"]
    assert project.run(dry_run=True).to_dict()["actors"]["a"]["reasons"] == reasons
    changed = project.run()
    assert (y(changed), changed.to_dict()["actors"]["a"]["reasons"]) == ([2], reasons)


@pytest.mark.slow
def test_a_rebuilt_shared_library(project):
    needs(shutil.which("cc"), "a C compiler")

    def build(source, *words):
        subprocess.run(["cc", "-xc", "-", *words], input=source.encode(), check=True)

    build("int k(void) { return 1; }", "-shared", "-fPIC", "-o", "libk.so")
    main = 'int k(void), printf(const char *, ...); int main() { printf("y\\n%d\\n", k()); }'
    build(main, "-o", "solver", "-L.", "-lk", "-Wl,-rpath,$ORIGIN")
    project.write(a_sadl=model("EXEC_DIR/solver", seeded=False), workflow_xml=workflow("a"))
    assert y(project.run()) == [1]
    build("int k(void) { return 2; }", "-shared", "-fPIC", "-o", "libk.so")
    assert y(project.run()) == [2]


def test_a_function_that_reads_through_a_global_path(project):
    data = Path("k.txt").resolve()

    def read():
        return float(data.read_text())

    for k in (1, 2):
        data.write_text(str(k))
        flow = splashflow.Workflow("w")
        flow.response("y", flow.function(read, deterministic=True))
        assert y(splashflow.run(flow, workers=1)) == [k]


@pytest.mark.slow
def test_a_file_read_once_at_import_counts_for_every_condition(project):
    project.write(
        k_txt="1",
        f_py="""
            import pathlib
            K = int(pathlib.Path(__file__).with_name("k" + ".txt").read_text())
            def f(p): return K * p
            """,
        a_sadl=model("f.py:f", seeded=False, parameters=['p experiment_default_values="1 10"']),
        workflow_xml=workflow("a", more='<eml><design type="full-factorial" factors="p"/></eml>'),
    )
    assert y(project.run()) == [1, 10]
    project.put("k.txt", "2")
    assert y(project.run()) == [2, 20]


@pytest.mark.slow
def test_a_module_that_is_loaded_from_its_bytecode(project):
    single(project, HERE + f'{sys.executable} -S "$D/m.py"', k_py="K = 1")
    project.put("m.py", "print('y', __import__('K'.lower()).K, sep='\\n')")
    subprocess.run([sys.executable, "-S", "-m", "py_compile", "k.py"], check=True)
    assert y(project.run()) == [1]
    project.put("k.py", "K = 22")
    assert y(project.run()) == [22]


def test_descendants_follow_and_nothing_is_destroyed(project, tmp_path, monkeypatch):
    project.chain()
    project.write(a_sh=READS_K, b_sh="printf 'y\\n%.0f\\n' $(tail -n 1 x.csv)", k_txt="1")
    project.run(replications=2)
    project.put("k.txt", "2")
    outcome = project.cli("run", "workflow.xml", "-n", 2, "-j", 1)
    assert "a runs again: file k.txt changed" in outcome.stderr
    assert "b runs again: the data for x changed" in outcome.stderr
    assert [row["y"] for row in project.rows()] == ["2.0", "2.0"]
    earlier = project.root / "results/w/history/0001/condition-0001/b/0001/model.stdout"
    assert earlier.read_text() == "y\n1\n"
    with refused("changes to file k.txt"):
        project.put("k.txt", "3")
        project.run(plan="results/w/plan.json")
    project.put("k.txt", "2")
    assert y(project.run(plan="results/w/plan.json", out="elsewhere")) == [2, 2]

    project.put("k.txt", "1")
    monkeypatch.chdir(shutil.copytree(project.root, tmp_path / "copy", copy_function=shutil.copy))
    shutil.rmtree(project.root)
    back = splashflow.run("workflow.xml", replications=2)
    assert (executed(back), y(back), notes(back)) == ({"a": 0, "b": 0}, [1, 1], "")


@pytest.mark.slow
def test_only_the_condition_that_read_a_file_reruns(project):
    project.single(
        HERE + 'echo y; cat "$D/site-$1.txt"',
        seeded=False,
        parameters=['site datatype="integer" experiment_default_values="1 2"'],
        more='<eml><design type="full-factorial" factors="site"/></eml>',
    )
    project.write(**{"site-1_txt": "1", "site-2_txt": "2"})
    project.run()
    project.put("site-2.txt", "5")
    result = project.run()
    assert (executed(result), y(result)) == ({"a": 1}, [1, 5])


@pytest.mark.slow
def test_a_link_counts_by_what_it_leads_to(project, tmp_path):
    for k in "12":
        (tmp_path / k).write_text(k)
    single(project, READS_K)
    for k in "12":
        Path("k.txt").unlink(missing_ok=True)
        Path("k.txt").symlink_to(tmp_path / k)
        assert y(project.run()) == [int(k)]


@pytest.mark.slow
def test_models_side_by_side_keep_their_own_files(project):
    for name, other in ("ab", "ba"):
        both_run = f'touch "$D/../{name}"; until [ -e "$D/../{other}" ]; do sleep 0.02; done'
        project.shell_model(name, f'{HERE}{both_run}; echo y; cat "$D/{name}.txt"', seeded=False)
    project.write(a_txt="1", b_txt="1", workflow_xml=workflow("a", "b"))
    project.run(workers=2)
    project.put("b.txt", "2")
    assert project.executed() == {"a": 0, "b": 1}
    project.edit("b.sh", "echo y", "echo  y")
    assert project.executed() == {"a": 0, "b": 1}


@pytest.mark.parametrize("command", ["sh EXEC_DIR/a.sh EXEC_DIR/k.txt", "sh EXEC_DIR/a.sh"])
def test_a_file_that_is_edited_and_restored_during_a_run(project, command):
    single(project, HERE + pause(1) + 'echo y; cat "$D/k.txt"\n' + pause(2), k_txt="1")
    project.put("a.sadl", model(command, seeded=False))
    steps = (lambda: project.put("k.txt", "100"), lambda: project.put("k.txt", "1"))
    try:
        message = notes(while_paused(project, *steps))
    except splashflow.RunError as error:
        message = str(error)
    assert "k.txt changed while" in message
    assert y(project.run()) == [1]
    assert project.executed() == {"a": 0}


def test_a_learnt_file_that_changes_between_runs_stops_the_experiment(project):
    project.shell_model("a", HERE + 'echo y; cat "$D/k.txt"')
    project.shell_model("b", HERE + pause(1) + 'echo y; cat "$D/k.txt"', inputs=port("x"))
    project.write(k_txt="1", workflow_xml=workflow("a", "b", links=["a.out b.x"]))
    with pytest.raises(splashflow.RunError, match=r"k\.txt changed while the experiment"):
        while_paused(project, lambda: project.put("k.txt", "2"), replications=1)
    assert project.executed(replications=1) == {"a": 1, "b": 1}


def test_planning_the_workflow_meanwhile_ties_no_model_to_anothers_files(project):
    project.chain()
    project.write(a_sh=HERE + pause(1) + "echo y; echo 1", b_sh="cat x.csv")
    while_paused(project, lambda: project.run(dry_run=True), replications=1)
    project.put("b.sh", "cat  x.csv")
    result = project.run(replications=1)
    assert (executed(result), notes(result)) == ({"a": 0, "b": 1}, "")


@pytest.mark.slow
def test_a_busy_chain_keeps_each_models_files_apart(project):
    project.chain()
    project.write(b_sh=HERE + 'cat "$D/k.txt" > /dev/null; cat x.csv', k_txt="1")
    project.run(replications=150, workers=2)
    for name in ("k.txt", "b.sh"):
        project.put(name, (project.root / name).read_text() + "\n")
        assert project.executed(replications=150, workers=2) == {"a": 0, "b": 150}


def test_an_editor_neither_stops_a_run_nor_reruns_it(project):
    single(project, HERE + pause(1) + "echo y; echo 1", notes_md="a")

    def edit():
        project.edit("notes.md", "a", "b")
        project.edit("workflow.xml", "</workflow>", " </workflow>")

    assert y(while_paused(project, edit)) == [1]
    again = project.run()
    assert executed(again) == {"a": 0}
    assert "may have read notes.md" in notes(again)
    project.put(".splashflowignore", "*.md")
    assert notes(project.run()) == ""


@pytest.mark.slow
def test_results_and_installed_packages_are_not_dependencies(project):
    project.put("env/pyvenv.cfg", "")
    project.put("env/lib/k.txt", "1")
    project.put("old/w/.splashflow/k.txt", "1")
    project.put("old/w/k.txt", "1")
    single(project, HERE + 'cat "$D/env/lib/k.txt" "$D/old/w/k.txt" >&2; echo y; echo 1')
    project.run()
    for name in ("env/lib/k.txt", "old/w/k.txt"):
        project.put(name, "2")
    assert project.executed() == {"a": 0}


def test_a_model_that_writes_into_its_own_folder(project):
    project.single(
        HERE + 'chmod +x "$0"; echo >> "$D/log"; echo >> "$D/count"; echo y; wc -l < "$D/count"'
    )
    project.put("count", "")
    assert "runs both read and change count" in notes(project.run(replications=4))
    again = project.run(replications=6)
    assert executed(again) == {"a": 2}
    assert notes(project.run(replications=6)).count("log") == 0


@pytest.mark.slow
def test_a_scratch_file_that_conditions_share_does_not_rerun_them_for_ever(project):
    script = HERE + 'echo $1 > "$D/scratch"; echo y; cat "$D/scratch"'
    project.single(script, seeded=False, parameters=['p default="1"'])
    counts = [project.executed(set={"p": p})["a"] for p in (1, 2) * 3]
    assert counts[-2:] == [0, 0]


@pytest.mark.slow
def test_a_program_that_the_run_builds_reruns_once_for_each_change(project):
    build = '[ "$D/solver" -nt "$D/source" ] || cp "$D/source" "$D/solver"; sh "$D/solver"'
    single(project, HERE + build)
    for k in (1, 2):
        project.put("source", f"echo y; echo {k}")
        if k == 2:
            os.utime("solver", (1, 1))
        assert y(project.run()) == [k]
        os.utime("source", (1, 1))
        assert project.executed() == {"a": 0}


@pytest.mark.parametrize(
    ("script", "new"),
    [
        ('K=1; [ -f "$D/local.env" ] && . "$D/local.env"; echo y; echo $K', "local.env"),
        ('echo y; cat "$D"/parts/*.csv | wc -l', "parts/2.csv"),
    ],
)
@pytest.mark.slow
def test_a_file_that_a_run_looked_for_is_named_when_it_appears(project, script, new):
    single(project, HERE + script)
    project.put("parts/1.csv", "1\n")
    project.run()
    project.put("unrelated.txt", "")
    assert notes(project.run()) == ""
    project.put(new, "K=2\n")
    assert f"may have looked for {new}" in notes(project.run())
    assert y(project.run(rerun="a")) == [2]
    assert notes(project.run()) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "change", "said"),
    [
        ('[ -e "$D/fast.flag" ]; echo $?', "rm fast.flag", "fast.flag, which disappeared"),
        ('ls "$D/sites" | wc -l', "rm sites/a.txt", "sites/a.txt, which disappeared"),
        ('ls "$D/sites" | wc -l', "touch sites/b.dat", "sites/b.dat, which appeared"),
    ],
)
def test_a_file_that_counts_by_being_there_is_named(project, script, change, said):
    single(project, HERE + "echo y; " + script)
    project.put("fast.flag", "")
    project.put("sites/a.txt", "a")
    project.run()
    assert notes(project.run()) == ""
    subprocess.run(change.split(), cwd=project.root, check=True)
    assert said in notes(project.run())
    assert notes(project.run(rerun="a")) == ""


@pytest.mark.slow
@pytest.mark.parametrize("path", ["../data/2020/k.txt", "../k.txt", "results/first/summary.csv"])
def test_a_named_file_beside_the_project_or_in_other_results_reruns_it(project, path):
    single(project, HERE + f'echo y; cat "$D/{path}"')
    project.put("results/first/.splashflow/lock", "")
    project.put(path, "1\n")
    assert y(project.run()) == [1]
    assert executed(project.run()) == {"a": 0}
    project.put(path, "2\n")
    assert y(project.run()) == [2]


@pytest.mark.slow
def test_the_file_that_takes_our_own_output_is_no_dependency(project):
    single(project, HERE + 'cat "$D/$(echo progress)" > /dev/null; echo y; echo 1')
    with (project.root / "progress").open("w") as log:
        command = [sys.executable, "-m", "splashflow", "run", "workflow.xml", "-j", "1"]
        subprocess.run(command, cwd=project.root, stdout=log, stderr=log, check=True)
    again = project.run()
    assert (executed(again), notes(again)) == ({"a": 0}, "")


def test_an_inherited_variable_is_named_and_never_stored(project, monkeypatch):
    single(project, "echo y; echo ${#RATE}")
    monkeypatch.setenv("RATE", "s3cr3t-value")
    monkeypatch.setenv("UNMENTIONED", "1")
    project.run()
    monkeypatch.setenv("UNMENTIONED", "2")
    assert notes(project.run()) == ""
    monkeypatch.setenv("RATE", "other")
    for options in ({"dry_run": True}, {}, {}):
        message = notes(project.run(**options))
        assert "variable RATE, which changed" in message
        assert "--rerun a" in message
    stored = b"".join(path.read_bytes() for path in Path("results").rglob("*") if path.is_file())
    assert b"s3cr3t" not in stored
    afresh = project.run(rerun=["a"])
    assert (y(afresh), notes(afresh)) == ([5], "")


def exhaust_watches(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(inotify.Inotify, "watch", refuse)


@pytest.mark.parametrize(
    ("hinder", "remark"),
    [
        (lambda patch: patch.setenv("SPLASHFLOW_WATCH", "off"), ""),
        (exhaust_watches, "fs.inotify.max_user_watches"),
        (lambda patch: patch.setattr(project_tree, "MOST_FOLDERS", 1), "some are not watched"),
    ],
)
def test_changed_neighbours_are_named_where_runs_cannot_be_watched(
    project, monkeypatch, hinder, remark
):
    single(project, READS_K, k_txt="1")
    project.put("wide/x", "")
    hinder(monkeypatch)
    assert remark in notes(project.run())
    os.utime("k.txt", (1, 1))
    assert notes(project.run()) == ""
    project.put("k.txt", "2")
    result = project.run()
    was_seen = y(result) == [2]  # what could be watched still was
    assert was_seen == (remark == "some are not watched")
    assert was_seen or "not watched, and k.txt changed since" in notes(result)


def test_a_folder_from_before_watching_reruns_nothing_and_names_younger_files(project):
    single(project, READS_K, k_txt="1", other_txt="1")
    os.utime("other.txt", (1, 1))
    project.run()
    with sqlite3.connect("results/w/.splashflow/ledger.sqlite") as db:
        db.executescript("DROP TABLE dependencies; DROP TABLE dependency_lists; DROP TABLE reruns")
    db.close()
    project.put("k.txt", "2")
    os.utime("k.txt", (4e9, 4e9))
    for options in ({"dry_run": True}, {}, {}):
        result = project.run(**options)
        assert executed(result) == {"a": 0}
        assert "not watched, and k.txt changed since" in notes(result)
    assert y(project.run(rerun="a")) == [2]


def test_rerun_runs_an_actor_and_its_descendants_afresh(project):
    project.chain()
    first = project.run(replications=2)
    folders = set(first.directory.glob("runs/*/*/*/*"))
    forecast = project.json("run", "workflow.xml", "-n", 2, "--rerun", "b", "--dry-run")["actors"]
    assert (forecast["a"]["to_run"], forecast["b"]["reasons"]) == (0, ["--rerun asked for it"])
    assert project.executed(replications=2) == {"a": 0, "b": 0}
    again = project.json("run", "workflow.xml", "-n", 2, "-j", 1, "--rerun", "a")
    assert executed(again) == {"a": 2, "b": 2}
    assert len(set(first.directory.glob("runs/*/*/*/*")) - folders) == len(folders) == 4
    kept = project.run(replications=2)
    assert (executed(kept), y(kept)) == ({"a": 0, "b": 0}, y(first))
    project.put("e.eml", "<eml><rerun>c</rerun></eml>")
    with refused('no model "c" to rerun'):
        project.run(experiment="e.eml")


@pytest.mark.slow
def test_a_newly_described_column_is_given_as_the_reason(project):
    single(project, "echo y,z; echo 1,2")
    project.run()
    project.edit("a.sadl", 'name="y"', 'name="y" datatype="integer"')
    assert "a runs again: output out changed" in project.cli("run", "workflow.xml").stderr


@pytest.mark.slow
def test_a_planned_experiment_starts_afresh_after_a_hidden_change(project):
    project.chain()
    project.write(
        b_sh="cat x.csv",
        a_sh=HERE + 'echo y; echo $(( $1 % 3 + $(cat "$D/$(echo k).txt") ))',
        k_txt="0",
    )
    options = {"replications": 40, "caching": "auto"}
    assert max(y(project.run(**options))) < 3
    project.put("k.txt", "100")
    assert min(y(project.run(**options))) >= 100
    assert project.executed(**options) == {"a": 0, "b": 0}


@pytest.mark.slow
def test_a_database_is_refused_after_a_hidden_change(project):
    script = HERE + 'echo y; echo $(( $2 % 7 + $(cat "$D/$(echo k).txt") ))'
    project.single(script, parameters=['p default="0.5"'])
    options = {"factors": {"p": [0, 1]}, "points": 2, "size": 2, "replications": 10, "workers": 1}
    for k in (0, 100):
        project.put("k.txt", str(k))
        if k:
            with refused(r"k\.txt has changed since the database was built"):
                splashflow.query_database("db", set={"p": 0.5})
        splashflow.build_database("workflow.xml", to="db", **options)
        answer = splashflow.query_database("db", set={"p": 0.5}, workers=1)
        assert k <= min(y(answer.result)) < k + 7


@pytest.mark.slow
def test_runs_on_a_local_dask_cluster_are_watched(project):
    single(project, READS_K)
    for k in (1, 2):
        project.put("k.txt", str(k))
        assert y(project.run(backend="dask")) == [k]
