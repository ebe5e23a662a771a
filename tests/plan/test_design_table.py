"""Designs that the user gives as a table."""

import pytest


@pytest.fixture
def designed(project):
    parameters = ['flow_rate default="1"', 'site datatype="string" default="x"']
    design = '<eml><design type="table" uri="design.csv" replications="2"/></eml>'
    project.single("echo y; echo $1", parameters=parameters, more=design)
    return project


@pytest.mark.parametrize(
    "content",
    [
        "flow_rate,site\n0.5,007\n2,NA\n",
        "Runs for June\r\n\r\nSite;Flow Rate\r\n007;0,5\r\n;\r\nNA;2\r\n".encode("utf-16"),
        '"","a.flow_rate","site"\n"1",0.5,"007"\n"2",2,"NA"\n',
    ],
)
def test_design_tables(designed, content):
    designed.put("design.csv", content)
    conditions = designed.run(dry_run=True).to_dict()["conditions"]
    assert [
        (c["factors"]["flow_rate"], c["factors"]["site"], c["replications"]) for c in conditions
    ] == [
        (0.5, "007", 2),
        (2, "NA", 2),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("flow_rate,sight\n1,a\n", 'design.csv:1: there is no parameter "sight"'),
        ("flow_rate,site\n,a\n", 'row 1 has no "flow_rate"'),
        ("flow_rate;site\n1,234;a\n", "decimal="),
        ("flow_rate\n" + "1\n" * 100_001, "the limit is 100,000"),
    ],
    ids=range(4),
)
def test_bad_design_tables(designed, content, message):
    designed.put("design.csv", content)
    assert message in designed.problems()


def test_users_text_stays_text(designed):
    text = "=HYPERLINK(1); $(touch x) '; DROP TABLE streams; --"
    designed.put("design.csv", f'site,replications\n"{text}",1\n')
    designed.put("a.sh", 'printf %s "$2" > got; echo y; echo 1')
    designed.edit(
        "a.sadl",
        "</attributes></input>",
        "</attributes><constraint>site != ''</constraint></input>",
    )
    designed.run()
    assert (designed.root / "results/w/condition-0001/a/0001/got").read_text() == text
    assert (
        designed.rows()[0]["site"]
        == designed.rows("results/w/summary.csv")[0]["site"]
        == f"'{text}"
    )


def flow_rates(project):
    return [c["factors"]["flow_rate"] for c in project.run(dry_run=True).to_dict()["conditions"]]


def test_remarks_are_not_factors_and_a_misspelt_factor_is_no_remark(designed):
    designed.put("design.csv", 'Scenario,flow_rate,Remarks\nbase,1,"as built, 2019"\nwet,2\n')
    assert flow_rates(designed) == [1, 2]
    designed.put("design.csv", "flow_rate,asked by\n1,Ayr\n")
    assert """add remarks="'asked by'" to <design>""" in designed.problems()
    designed.edit("workflow.xml", "uri=", """remarks="'asked by'" uri=""")
    assert flow_rates(designed) == [1]


def test_a_remedy_can_be_followed_on_the_design(designed):
    designed.put("design.csv", "site,flow_rate\nA,1\nB,2\nTotal,3\n")
    assert 'ignore="Total" on <design>' in designed.problems()
    designed.edit("workflow.xml", "uri=", 'ignore="Total" uri=')
    assert flow_rates(designed) == [1, 2]
    designed.put("design.csv", "site,flow_rate\nA,1\nB,lots\n")
    assert "missing_value" not in designed.problems()
