"""Registering, versioning, finding and sharing actors, workflows and results."""

import json
import shutil
import subprocess

import pytest
from support import REPOSITORY, dataset, kind, model, needs, port, refused, series, workflow

import splashflow
from splashflow.api.examples import init


@pytest.fixture
def repository(project, monkeypatch):
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)
    return splashflow.Repository()


def names(entries):
    return [entry["name"] for entry in entries]


def by_ref(*actors, version="1", **options):
    text = workflow(*actors, **options)
    for name in actors:
        text = text.replace(f'sadl="{name}.sadl"', f'ref="{name}" version="{version}"')
    return text


def test_registered_actors_give_the_same_results_with_the_originals_gone(project, repository):
    project.chain()
    project.run(replications=3, out="before")
    for name in "ab":
        repository.add(f"{name}.sadl", name=name)
        for suffix in ("sh", "sadl"):
            (project.root / f"{name}.{suffix}").unlink()
    project.put("deep/down/workflow.xml", by_ref("a", "b", links=["a.out b.x"]))
    project.run("deep/down/workflow.xml", replications=3)
    assert project.results() == project.results("before")


@pytest.mark.parametrize("example", ["health", "city", "pond"])
def test_a_workflow_is_copied_with_all_that_it_reads(project, repository, example):
    entry = repository.add(init(project.root / "study", example))
    actor_files = {
        f"actors/{p.name}" for p in (REPOSITORY / "actors" / example).iterdir() if p.is_file()
    }
    of_another_workflow = {
        f"actors/{name}" for name in ("site.sadl", "site.inp", "cost.sadl", "cost.py", "size.sadl")
    }
    assert set(entry["files"]) == {"workflow.xml", *actor_files} - of_another_workflow
    assert repository.warnings == []


def test_files_that_a_parameter_names_and_a_program_that_can_be_run(project, repository):
    project.put("m/bin/go", '#!/bin/sh\ncat "$1"').chmod(0o755)
    for city in ("rome", "oslo", "unused"):
        project.put(f"m/{city}.csv", "y\n4")
    project.put("m/notes.txt", "read by a path of its own")
    city = 'city datatype="string" experiment_default_values="rome oslo"'
    project.put(
        "m/a.sadl", model("EXEC_DIR/bin/go EXEC_DIR/@city.csv", parameters=[city], seeded=False)
    )
    entry = repository.add("m/a.sadl", include=["m/notes.txt"])
    assert set(entry["files"]) == {"a.sadl", "bin/go", "rome.csv", "oslo.csv", "notes.txt"}
    project.put("m/rome.csv", "y\n5")
    assert repository.add("m/a.sadl")["files"].keys() == entry["files"].keys()
    shutil.rmtree("m")
    project.put("workflow.xml", by_ref("a"))
    assert project.run(set={"city": "oslo"}).to_numpy() == [4]


def test_a_file_named_by_its_full_path_is_not_copied_and_that_is_said(
    project, repository, tmp_path
):
    (tmp_path / "big.csv").write_text("y\n1")
    project.put("d.sadl", dataset("y", location=tmp_path / "big.csv"))
    assert list(repository.add("d.sadl")["files"]) == ["d.sadl"]
    assert "big.csv is not copied" in repository.warnings[0]


def test_the_mention_of_a_folder_above_the_model_keeps_no_file_out(project, repository, tmp_path):
    project.single("echo y; echo 1", execution=f'<env name="TMPDIR" value="{tmp_path}"/>')
    assert set(repository.add("a.sadl")["files"]) == {"a.sadl", "a.sh"}


def test_versions_and_history(project, repository):
    project.single("echo y; echo 1")
    assert repository.add("a.sadl", note="first", keywords=["toy"])["version"] == "1"
    assert not repository.add("a.sadl")["new"]
    project.put("a.sh", "echo y; echo 2")
    with refused("a@1 is registered with other contents"):
        repository.add("a.sadl", version="1")
    assert repository.add("a.sadl", note="doubled")["version"] == "2"
    for version in ("10", "10rc1", "9.5"):
        repository.add("a.sadl", version=version)
    assert "10 is still the latest" in repository.warnings[0]
    shown = repository.show("a")
    assert [entry["version"] for entry in shown["history"]] == ["1", "2", "9.5", "10rc1", "10"]
    assert shown["history"][1]["changes"]["changed"] == ["a.sh"]
    assert (shown["history"][1]["note"], shown["metadata"]["keyword"]) == ("doubled", ["toy"])
    for version in (1, 2):
        project.put("workflow.xml", by_ref("a", version=version))
        assert project.run(replications=1).to_numpy() == [version]
    project.edit("workflow.xml", ' version="2"', "")
    assert 'add version="10"' in project.warnings()
    with refused("names its actors' versions"):
        repository.add("workflow.xml")


def test_an_edited_version_is_refused(project, repository):
    project.single("echo y; echo 1")
    repository.add("a.sadl")
    project.put("workflow.xml", by_ref("a"))
    project.put("repository/a/1/files/a.sh", "echo y; echo 2")
    assert "a.sh has changed since a@1 was registered" in project.problems()


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ('ref="aa" version="1"', 'has no "aa"\n  did you mean "a"?'),
        ('ref="a" version="3"', "has no version 3\n  it has: 1"),
        ('ref="../repository/a"', "has no"),
        ('ref="a" sadl="a.sadl"', "both sadl and ref"),
        ('sadl="a.sadl" version="1"', "only an actor from a repository"),
    ],
)
def test_bad_references(project, repository, member, message):
    project.single("echo y; echo 1")
    repository.add("a.sadl")
    project.edit("workflow.xml", 'sadl="a.sadl"', member)
    assert project.problems().startswith("workflow.xml:2: ")
    assert message in project.problems()


def test_what_cannot_be_registered_leaves_nothing_behind(project, repository):
    project.single("echo y; echo 1")
    project.put("broken.sadl", model("sh EXEC_DIR/absent.sh"))
    for options, message in (
        ({"path": "broken.sadl"}, "there is no file absent.sh"),
        ({"path": project.put("d.csv", "y\n1")}, "wrap --data"),
        ({"path": "a.sadl", "name": "../up"}, "cannot be named"),
        ({"path": "a.sadl", "version": "../1"}, "a version cannot be"),
    ):
        with refused(message):
            repository.add(**options)
    assert not [path for path in project.root.glob("repository/*") if path.is_dir()]


def test_a_damaged_or_later_entry_hides_no_other(project, repository):
    project.chain()
    for name in "abc":
        repository.add("a.sadl", name=name)
    project.put("repository/a/1/entry.json", "<<<<<<< HEAD")
    project.edit("repository/b/1/entry.json", '"format_version": 1', '"format_version": 2')
    assert names(repository.search()) == ["c"]
    assert "git restore" in repository.warnings[0]
    assert "upgrade splashflow" in repository.warnings[1]


def test_search_by_words_and_metadata(project, repository):
    for file in ("pond/pond", "pond/rain", "health/rates", "health/to_yearly"):
        repository.add(REPOSITORY / f"actors/{file}.sadl")
    assert names(repository.search("RAIN")) == ["rain", "pond"]
    assert names(repository.search("rain", "swmm")) == ["pond"]
    for where, expected in (
        ({"kind": "mapper"}, ["to_yearly"]),
        ({"simulation_type": "Stochastic"}, ["rain", "rates"]),
        ({"unit": "mm/hour"}, ["rain"]),
        ({"unit": "Mm/hour"}, []),
        ({"parameter": "drift*", "tick": "1 quarter"}, ["rates"]),
    ):
        assert names(repository.search(where=where)) == expected
    with refused('did you mean "owner"'):
        repository.search(where={"onwer": "x"})


def test_what_can_feed_a_port_is_ranked(project, repository):
    rain = kind("total", "mm")
    offered = {
        "a_no_unit": series('y measurement_method="total"'),
        "b_renamed": series('y measurement_method="average" unit="mm/hour"'),
        "c_converted": series(kind("total", "inch"), unit="hour", tick=24),
        "d_same": series(rain),
        "e_mass": series(kind("total", "kg")),
        "f_instant": series(kind("instant", "mm")),
    }
    project.put("d.csv", "t,x,y\n1,0,0\n2,0,0")
    project.put("hours.csv", "t,x,y\n24,0,0\n48,0,0")
    for name, text in offered.items():
        where = f"<data><location>{'hours' if name[0] == 'c' else 'd'}.csv</location>"
        repository.add(project.put(f"{name}.sadl", text.replace("<data>", where)))
    project.put("in.sadl", series(rain))
    project.put("m.sadl", model("true", inputs='<input name="rain" filepath="r" sadl="in.sadl"/>'))
    candidates = repository.feeds("m.sadl.rain")
    assert [
        (candidate["name"], candidate["fit"], candidate["fields"]) for candidate in candidates
    ] == [
        ("d_same", "as it is", {}),
        ("c_converted", "converted", {}),
        ("b_renamed", "with rules", {"x": "y"}),
        ("a_no_unit", "a guess", {"x": "y"}),
    ]
    repository.add("m.sadl", version="1.5")
    assert repository.feeds("m@1.5.rain") == repository.feeds("m") != []
    with refused('did you mean "rain"'):
        repository.feeds("m.rian")


def test_an_experiments_outputs_become_a_dataset(project, repository):
    project.chain('<eml><design type="full-factorial" factors="gain" replications="3"/></eml>')
    values = project.run().to_numpy(condition=2)
    entry = repository.add("results/w")
    assert {"results.csv", "summary.csv", "plan.json", "report.html"} <= set(entry["files"])
    assert not repository.add("results/w")["new"]
    project.put(
        "again.xml",
        """<workflow name="again"><actor name="old" ref="w-results" version="1"/>
        <response name="m" from="old" field="y" reduce="mean" where="gain = 2"/></workflow>""",
    )
    assert project.run("again.xml").to_numpy() == pytest.approx([values.mean()])


def test_two_people_share_it_through_git(project, repository):
    needs(shutil.which("git"), "git")

    def git(folder, *words):
        config = (
            "user.name=test",
            "user.email=test@example.invalid",
            "core.autocrlf=true",
            "commit.gpgsign=false",
        )
        settings = [word for setting in config for word in ("-c", setting)]
        subprocess.run(["git", "-C", folder, *settings, *words], check=True, capture_output=True)

    def commit(folder):
        git(folder, "add", ".")
        git(folder, "commit", "-m", "More")

    project.chain()
    project.put("first.sadl", model("true", inputs=port("x")))
    repository.add("first.sadl")
    git("repository", "init")
    project.put("repository/.git/info/exclude", "*.sh")
    commit("repository")
    git(".", "clone", "repository", "theirs")
    for folder, file in (("repository", "a.sadl"), ("theirs", "b.sadl")):
        splashflow.Repository(folder).add(file)
        commit(folder)
    git("theirs", "pull", "--no-rebase", "--no-edit")
    shutil.rmtree("repository")
    text = by_ref("a", "b", links=["a.out b.x"]).replace('name="w"', 'name="w" repository="theirs"')
    project.put("workflow.xml", text)
    assert project.run(replications=2).failed == 0


def test_the_commands_print_json(project, repository):
    project.single("echo y; echo 1")
    assert "splashflow repo add" in project.cli("repo", "search", status=2).stderr
    [entry] = project.json("repo", "add", "a.sadl", "--repo", "shelf")["entries"]
    assert (
        json.loads((project.root / "shelf/a/1/entry.json").read_text())["files"] == entry["files"]
    )
    assert project.json("repo", "show", "a@1", "--repo", "shelf")["kind"] == "model"
