"""Patterns of names, and levels that are relative to the defaults."""

import pytest

FIELDS = [
    'rate_a default="10"',
    'rate_b default="-4"',
    'rate_c default="0"',
    'rate_fixed default="1" experiment_factor="false"',
    'gain[1] default="20" datatype="integer"',
]


@pytest.fixture
def levels(project):
    """Give the levels that `design` finds for each factor, in the factors' order."""
    project.single("echo y; echo 1", parameters=FIELDS)

    def of(*factors):
        words = [word for factor in factors for word in ("--factor", factor)]
        conditions = project.json("design", "workflow.xml", *words)["conditions"]
        names = conditions[0]["factors"]
        return [(name, sorted({c["factors"][name] for c in conditions})) for name in names]

    return of


def test_a_pattern_names_every_parameter_that_may_be_a_factor(levels):
    assert levels("rate_*=1,2") == [(f"rate_{letter}", [1, 2]) for letter in "abc"]
    assert levels("a.gain[?]=1,2") == [("gain[1]", [1, 2])]


def test_a_name_wins_over_a_pattern_and_keeps_its_place(levels):
    assert levels("rate_c=0,1", "*=-10%,+25%") == [
        ("rate_c", [0, 1]),
        ("rate_a", [9, 12.5]),
        ("rate_b", [-5, -3.6]),
        ("gain[1]", [18, 25]),
    ]


def test_a_pattern_works_in_eml(project, levels):
    factor = '<factor name="rate_?"><value>1</value><value>2</value></factor>'
    project.edit(
        "workflow.xml",
        "</workflow>",
        f"<eml><experiment-factors>{factor}</experiment-factors></eml></workflow>",
    )
    assert [name for name, _ in levels()] == ["rate_a", "rate_b", "rate_c"]


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("cost*=1,2", 'no factor matches "cost*"'),
        ("rate_*=-10%,+10%", '-10% does not change "rate_c" from 0'),
        ("gain*=-1%,+10%", '-1% does not change "gain[1]" from 20'),
    ],
)
def test_a_factor_is_never_dropped_silently(project, levels, factor, message):
    assert message in project.cli("design", "workflow.xml", "--factor", factor, status=2).stderr
