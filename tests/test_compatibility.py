"""Seeds and stream keys are part of the stored formats. If these change, stored results are lost."""

import json

from support import model, workflow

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
