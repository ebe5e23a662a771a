"""Seeds and stream keys are part of the stored formats. If these change, stored results are lost."""

import json
import shutil

from support import DATA, model, workflow

import splashflow


def test_seeds_and_keys_stay_as_they_are(project):
    project.put("a.sadl", model("EXEC_DIR/a.sh"))
    project.put("a.sh", "#!/bin/sh\necho y; echo $1\n").chmod(0o755)
    project.put("workflow.xml", workflow("a"))
    result = project.run(replications=3, seed=7)
    assert result.to_numpy("y").tolist() == [910718230, 488554068, 494450230]
    assert list(json.loads((result.directory / "plan.json").read_text())["streams"]) == [
        "9c98f6526e8339d14df83ad95bbefb4c",
        "e8b0aeb8596daa72cfd340c5fd5ea151",
    ]
    assert splashflow.uniforms(1, 2).tolist() == [[0.3681895156516696, 0.9435642308648545]]


def test_what_was_stored_in_version_1_still_opens(project, monkeypatch):
    """The archive holds a repository, and the results and database of a workflow that uses it."""
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)
    shutil.unpack_archive(DATA / "version-1.zip", project.root)
    project.root.joinpath("repository/a/1/files/a.sh").chmod(0o755)
    values = [float(row["y"]) for row in project.rows()]
    assert splashflow.status("results/w").to_numpy().tolist() == values
    assert "a@1" in splashflow.write_report("results/w").read_text()
    assert project.executed() == {"a": 0}
    assert [entry["name"] for entry in splashflow.Repository().search("stored")] == ["a"]
    assert "p = 0.5" in splashflow.query_database("db", set={"p": 0.5}, workers=1).conclusion
