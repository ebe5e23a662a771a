"""What the first version misread is run again, or where no key can tell, pointed out."""

import numpy as np
import pytest
from support import dataset, workflow

from splashflow.mapping import corrections
from splashflow.spec.digests import digest_path
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.files import read_table

LOG = "t x\n1 10\nx t\n20 2\n"


@pytest.mark.parametrize(
    ("content", "field", "expected"),
    [
        (LOG, "x", [corrections.COLUMNS]),
        ("t x\n1 10\nt x\n2 20\n", "x", []),
        ("@x t\n10 1\n", "x", [corrections.COLUMNS]),
        ("t x\n1 -9999\n", 'x missing_value="-999 -9999"', [corrections.MISSING_CODES]),
        ("t x\n1 5\n", 'x missing_value="-999 -9999"', []),
        ("t x\n1 -999\n", 'x missing_value="-999"', []),
    ],
)
def test_only_a_dataset_that_was_misread_claims_a_correction(project, content, field, expected):
    layout = project.layout(dataset("t", field, form='type="whitespace"'))
    parsed = read_table(project.put("log.txt", content), layout)
    assert corrections.of_dataset(layout, parsed) == expected


def test_a_run_says_once_why_a_dataset_is_read_again(project):
    project.write(log_txt=LOG, d_sadl=dataset("x", form='type="whitespace"', location="log.txt"))
    response = '<response name="x" from="d" field="x" reduce="sum"/>'
    project.put("workflow.xml", workflow("d", more=response, response=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corrections, "as_parts", lambda _: {})
        project.run()
    said = [project.cli("run", "workflow.xml", "-j", 1).output for _ in range(2)]
    assert [corrections.COLUMNS in text for text in said] == [True, False]


def test_a_model_is_rerun_for_a_list_of_missing_codes(project):
    project.single("echo y; echo 1", output=['y missing_value="-9 -99"'], seeded=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corrections, "as_parts", lambda _: {})
        project.run()
    assert corrections.MISSING_CODES in project.cli("run", "workflow.xml", "--dry-run").stdout


def test_a_stored_table_that_its_file_no_longer_gives_is_pointed_out(project, monkeypatch):
    project.single("printf 't y\\n1 10\\ny t\\n20 2\\n'", output=["t", "y"], seeded=False)
    project.edit("a.sadl", '"stdout">', '"stdout"><data><format type="whitespace"/></data>')
    project.edit("workflow.xml", 'field="y"', 'field="y" reduce="sum"')

    def said():
        return project.cli("run", "workflow.xml", "-j", 1).output

    assert "may be wrong" not in said()
    root = project.root / "results/w"
    [path] = root.glob("runs/a/**/model.stdout")

    stored = {}
    read_records = Ledger.records
    monkeypatch.setattr(
        Ledger,
        "records",
        lambda *span: [stored["out"] if b'"out"' in r else r for r in read_records(*span)],
    )
    for y, is_wrong in (([10.0, 20], False), ([10.0, 2], True)):
        table = {"t": np.array([1.0, 2]), "y": np.array(y)}
        output = records.Output(table, str(path.relative_to(root)), digest_path(path))
        stored["out"] = records.encode({"out": output}, root).replace(b', "reader": 2', b"")
        assert ("run with --rerun a" in said()) == is_wrong
