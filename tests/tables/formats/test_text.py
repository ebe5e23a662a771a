"""Numbers that patterns pick out of a report."""

import pytest
from support import refused

REPORT = "Inflow\n  Loss ... 1.5\nOutflow (m3)\n  Loss ... 2.5D0\n  Loss ... 3.5\n"


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ('after="Outflow (m3)"', [2.5]),
        ('occurrence="first"', [1.5]),
        ('occurrence="last"', [3.5]),
        ('occurrence="-2"', [2.5]),
        ('occurrence="all"', [1.5, 2.5, 3.5]),
        ('after="Spill" default="0"', [0]),
    ],
)
def test_text(project, choice, expected):
    field = rf'x pattern="Loss \.+ (\S+)" {choice}'
    assert project.read(REPORT, field, form='type="text"') == {"x": expected}


@pytest.mark.parametrize(
    ("choice", "message"), [("", "matches 3 times"), ('after="Spill"', "found no")]
)
def test_text_never_guesses(project, choice, message):
    with refused(message):
        project.read(REPORT, rf'x pattern="Loss \.+ (\S+)" {choice}', form='type="text"')
