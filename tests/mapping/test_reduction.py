"""From a table to one number."""

import pytest
from support import dataset, kind, workflow

import splashflow
from splashflow.errors import Problems
from splashflow.mapping.reduction import plan_reducer
from splashflow.spec.workflow import Response
from splashflow.tables.files import read_table
from splashflow.tables.units import UnitSystem

SADL = """<actor name="m" actor_type="model" simulation_type="deterministic">
  <execution><command>cat EXEC_DIR/series.csv</command></execution>
  <arguments><output name="out" stream="stdout">
    <time field="t" unit="hour" value="2"/>
    <attributes>
      <attribute name="t"/>
      <attribute name="rate" unit="mm/hour" measurement_method="average"/>
      <attribute name="amount" unit="mm" measurement_method="total"/>
      <attribute name="stock" unit="m" measurement_method="cumulative"/>
      <attribute name="power" unit="kW"/>
      <attribute name="sky" datatype="string"/>
    </attributes>
  </output></arguments>
</actor>"""

RESPONSES = {
    'field="rate" reduce="integral" unit="cm"': 1.2,
    'field="rate" reduce="integral"': 12,
    'field="power" reduce="integral" unit="kWh"': 10,
    'field="amount" reduce="sum" unit="cm"': 6,
    'field="stock" reduce="first"': 1,
    'field="stock" reduce="last"': 9,
    'field="rate" reduce="mean"': 2,
    'field="rate" reduce="min"': 1,
    'field="rate" reduce="max" where="sky = \'dry\' AND t &lt; 5"': 2,
    'field="amount" reduce="quantile" quantile="0.25"': 15,
    'field="amount" where="t = 4"': 20,
    'reduce="count"': 3,
    'field="sky" reduce="count" where="rate > 1"': 2,
    'reduce="count" where="rate > 9"': 0,
    'reduce="count" where="(rate - 1) / (stock - 1) > 0"': 2,
    'function="own.py:spread"': 20,
}


def write(project, responses):
    tags = "".join(f'<response name="r{i}" from="a.out" {r}/>' for i, r in enumerate(responses))
    project.write(
        series_csv="t,rate,amount,stock,power,sky\n6,3,30,9,5,dry\n2,1,10,1,1,wet\n4,2,20,4,2,dry\n",
        own_py="def spread(table): return table['amount'].max() - table['amount'].min()",
        a_sadl=SADL,
        workflow_xml=workflow("a", more=tags, response=False),
    )


def test_reductions(project):
    write(project, RESPONSES)
    [condition] = project.run().to_dict()["conditions"]
    means = [response["mean"] for response in condition["responses"].values()]
    assert means == pytest.approx(list(RESPONSES.values()))
    assert condition["responses"]["r1"]["unit"] == "mm"


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ('field="rate" reduce="sum"', 'use reduce="integral"'),
        ('field="stock" reduce="sum"', 'use reduce="last"'),
        ('field="rate"', "say how to reduce it"),
        ('field="rait" reduce="mean"', 'did you mean "rate"'),
        ('field="rate" reduce="mean" unit="mm"', "cannot be converted"),
        ('field="rate" reduce="mean" where="tt > 1"', "cannot be used"),
        ('field="sky" reduce="last"', "is a string"),
    ],
)
def test_a_response_that_would_mislead_is_refused(project, response, message):
    write(project, [response])
    assert message in project.problems()


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ('field="power" reduce="last"', 'there is a last "power" for each sky'),
        ('field="rate" reduce="max" where="power > 0"', "cannot decide rows with missing values"),
    ],
)
def test_no_row_is_chosen_or_dropped_silently(project, response, message):
    write(project, [response])
    project.put("series.csv", "t,rate,amount,stock,power,sky\n2,1,1,1,1,wet\n2,1,1,1,NA,dry\n")
    project.edit("a.sadl", 'value="2"', 'value="2" by="sky"')
    with pytest.raises(splashflow.RunError, match=message):
        project.run()


def test_a_condition_cannot_read_files(project):
    secret = project.put("secret.csv", "a\n1\n")
    project.chain()
    project.edit("workflow.xml", 'field="y"', f"where=\"y > (FROM read_csv('{secret}'))\"")
    assert "cannot be used" in project.problems()


def summary(project, rows, fields, response, time=""):
    """Return a response of the dataset d."""
    project.put("d.csv", rows)
    sadl = dataset(*fields, location="d.csv").replace("<attributes>", f"{time}<attributes>")
    problems = Problems()
    layout = project.layout(sadl)
    reducer = plan_reducer(
        Response(name="y", source="d", **response), layout, UnitSystem(), problems
    )
    return reducer(read_table(project.root / "d.csv", layout).table)


def test_a_count_of_a_field_leaves_out_its_missing_values(project):
    assert summary(project, "x,z\n1,1\n,1\n", ["x"], {"reduce": "count", "field": "x"}) == 1


def test_the_mean_of_directions(project):
    assert summary(project, "x\n340\n10\n", ['x cycle="360"'], {"reduce": "mean"}) == 355


def test_a_mean_weights_each_named_month_and_each_slice_by_its_length(project):
    rate, mean = kind("average"), {"reduce": "mean", "field": "x"}
    months = '<time field="t" unit="month"/>'
    fields = ['t datatype="datetime"', rate]
    assert summary(project, "t,x\n2021-02,59\n2021-03,0\n", fields, mean, months) == pytest.approx(
        28
    )
    slices = '<slices field="t" unit="hour"><slice name="a" covers="0-6"/><slice name="b" covers="6-24"/></slices>'
    assert summary(project, "t,x\na,4\nb,0\n", ['t datatype="string"', rate], mean, slices) == 1
