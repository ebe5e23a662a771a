"""The designer's study forms, which follow from the table of studies."""

import pytest

from splashflow.options.option import FormField, Option
from splashflow.options.studies import EML_STUDIES, StudyType
from splashflow.studio.jobs import Jobs
from splashflow.studio.routes import Calls, Query
from splashflow.studio.workspace import Workspace

PARTS = ("name", "label", "placeholder", "choices")


@pytest.fixture
def form(project):
    """Return a function that gives a study's title, and its fields as tuples."""
    project.chain()

    def read(study_type):
        view = Calls(Workspace(project.root), Jobs()).experiment(Query())
        [study] = [study for study in view["plan"]["studies"] if study["type"] == study_type]
        return study["title"], [tuple(field[part] for part in PARTS) for field in study["fields"]]

    return read


def test_the_form_of_a_selection(form):
    assert form("select") == (
        "Select the best condition",
        [
            (
                "method",
                "Method",
                "KN, which drops poor conditions early",
                (
                    ("kn", "KN, which drops poor conditions early"),
                    ("rinott", "Rinott's two stages"),
                ),
            ),
            ("response", "Response", "the first", ()),
            ("delta", "The smallest difference that matters", "in the response's unit", ()),
            ("minimize", "The best is", "the highest", (("true", "the lowest"),)),
            ("first_stage", "First stage", "20", ()),
        ],
    )


def test_a_new_study_in_the_table_gets_a_form(form, monkeypatch):
    options = {
        "level": Option("--level", "", "number", form=FormField("Level", "0.5")),
        "signed": Option("--signed", "", "switch", form=FormField("Keep the sign")),
        "tail": Option("--tail", "", choices=("low", "high"), form=FormField("Tail", "both")),
        "verbose": Option("--verbose", "", "switch"),
    }
    monkeypatch.setitem(EML_STUDIES, "toy", StudyType("toy", "toy", "", options, title="A toy"))
    assert form("toy") == (
        "A toy",
        [
            ("level", "Level", "0.5", ()),
            ("signed", "Keep the sign", "no", (("true", "yes"),)),
            ("tail", "Tail", "both", (("low", "low"), ("high", "high"))),
        ],
    )
