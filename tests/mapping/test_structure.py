"""Joins, unions, filters, groups, pivots and expressions."""

import pandas as pd
import pytest
from support import attributes, dataset, executed, kind, model, plain, port, refused, workflow

import splashflow

SITE = 'site datatype="string"'
SALES = {"site": ["a", "b", "a"], "x": [1.0, 2.0, 4.0]}
PRICES = {"site": ["b", "a", "c"], "price": [20.0, 10.0, 30.0]}


def mapper(project, inputs, output, rules=""):
    """A port is its fields, after any <time>."""

    def described(fields):
        return "".join(f for f in fields if f[0] == "<") + attributes(
            *(f for f in fields if f[0] != "<")
        )

    ports = "".join(
        f'<input name="{name}">{described(fields)}</input>' for name, fields in inputs.items()
    )
    ports += f'<output name="out">{described(output)}</output>'
    sadl = f'<actor name="m" actor_type="mapper"><arguments>{ports}</arguments>{rules}</actor>'
    return splashflow.Mapper(project.put("m.sadl", sadl))


def priced(project, join="", field='expression="x * price" unit="USD"', unit="USD"):
    inputs = {"sales": [SITE, 'x unit="kg"'], "prices": [SITE, 'price unit="USD/kg"']}
    rules = f'<join input="prices" on="site" {join}/><field name="y" {field}/>'
    return mapper(project, inputs, [SITE, f'y unit="{unit}"'], rules)


def test_a_join_agrees_with_pandas_and_validate_prints_its_sql(project):
    joined = priced(project)
    expected = pd.DataFrame(SALES).merge(pd.DataFrame(PRICES)).eval("x * price")
    assert plain(joined(sales=SALES, prices=PRICES)) == {"site": SALES["site"], "y": list(expected)}
    assert joined.notes == ["rows of prices match nothing (1)"]
    assert (
        'JOIN "prices" ON "sales"."site" = "prices"."site"'
        in project.cli("validate", "m.sadl").stdout
    )


def test_a_join_that_loses_or_multiplies_rows(project):
    few, twice = {"site": ["b"], "price": [1]}, {"site": ["a", "a", "b"], "price": [1, 2, 3]}
    with refused(r"rows have no match in prices: 2, the first at \(a\)"):
        priced(project)(sales=SALES, prices=few)
    with refused("rows match several in prices: 2"):
        priced(project)(sales=SALES, prices=twice)
    dropping = priced(project, 'unmatched="drop"')
    assert plain(dropping(sales=SALES, prices=few))["y"] == [2]
    assert dropping.notes == ["rows have no match in prices (2)"]
    assert pd.isna(priced(project, 'unmatched="keep"')(sales=SALES, prices=few)["y"]).tolist() == [
        1,
        0,
        1,
    ]
    assert plain(priced(project, 'many="true"')(sales=SALES, prices=twice))["y"] == [1, 2, 6, 4, 8]


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (
            'expression="x * price"',
            "does not say its unit, and sales.x|does not say its unit, and x is in kg",
        ),
        ('expression="x / price" unit="USD"', "cannot be converted"),
        ('expression="x * price" unit="kUSD"', "is in USD, not kUSD"),
        ('expression="x + price" unit="USD"', "combines kilogram with USD / kilogram"),
        ('expression="x * prise" unit="USD"', "prise"),
        ('from="pryce"', 'did you mean "price"'),
    ],
)
def test_expressions_are_checked_before_there_is_data(project, field, message):
    with refused(message):
        priced(project, field=field)


def test_an_expressions_unit_is_converted(project):
    assert plain(priced(project, unit="kUSD")(sales=SALES, prices=PRICES))["y"] == pytest.approx(
        [0.01, 0.04, 0.04]
    )


def test_sources_on_different_clocks(project):
    inputs = {
        "rain": [
            '<time field="hour" unit="hour" value="12"/>',
            "hour",
            kind("average", "mm/hour"),
            "unused",
        ],
        "level": ['<time field="t" unit="day" value="4"/>', "t", 'depth unit="m"'],
    }
    output = [
        '<time field="day" unit="day" value="2"/>',
        "day",
        kind("total", "cm"),
        'depth unit="cm"',
    ]
    rain = {"hour": range(12, 97, 12), "x": [1, 1, 1, 1, 0, 0, 0, 5], "unused": [None] * 8}
    level = {"t": [0, 4], "depth": [1, 2]}
    converted = mapper(project, inputs, output)(rain=rain, level=level)
    assert plain(converted) == {"day": [2, 4], "x": pytest.approx([4.8, 6]), "depth": [150, 200]}
    held = mapper(project, inputs, output, '<field name="depth" method="previous"/>')
    assert plain(held(rain=rain, level=level))["depth"] == [100, 200]
    with refused("rows of level match nothing"):
        held(rain=rain, level={"t": [0, 4, 8], "depth": [1, 2, 3]})


def test_a_union_converts_units_and_labels_its_rows(project):
    inputs = {"old": ['x unit="km"'], "new": ['x unit="m"']}
    stacked = mapper(
        project, inputs, ['era datatype="string"', 'x unit="m"'], '<union label="era"/>'
    )
    assert plain(stacked(old={"x": [2, 1]}, new={"x": [5]})) == {
        "era": ["old", "old", "new"],
        "x": [2000, 1000, 5],
    }


def test_filters_and_constants_on_a_link(project):
    rules = """<filter>site = 'a'</filter><field name="note" constant="it's; --"/>"""
    converted = project.convert(
        SALES, dataset(SITE, "x"), dataset("x", 'note datatype="string"'), rules
    )
    assert converted == {"x": [1, 4], "note": ["it's; --"] * 2}
    with refused("that the filter cannot decide"):
        project.convert({"x": [1, None]}, dataset("x"), dataset("x"), "<filter>x > 0</filter>")


def test_groups(project):
    rules = """<group by="site"/><field name="x" aggregate="sum"/><field name="n" aggregate="count"/>
        <field name="m" from="x" aggregate="mean" weight="x"/>"""
    ends = dataset(SITE, "x"), dataset(SITE, "x", 'n datatype="integer"', "m")
    assert project.convert(SALES, *ends, rules) == {
        "site": ["a", "b"],
        "x": [5, 2],
        "n": [2, 1],
        "m": [3.4, 2],
    }
    assert pd.isna(project.convert(SALES | {"x": [1, 2, None]}, *ends, rules)["x"]).tolist() == [
        1,
        0,
    ]
    with refused('nothing says how to combine the rows of "x"'):
        project.mapper(dataset(SITE, "x"), dataset(SITE, "x"), '<group by="site"/>')


def test_a_group_merges_series_before_they_are_aligned(project):
    source = dataset("t", SITE, kind("total"), time='field="t" unit="day" by="site"')
    target = dataset("t", kind("total"), time='field="t" unit="day" value="2"')
    table = {"t": [1, 2, 1, 2], "site": list("aabb"), "x": [1, 2, 4, 8]}
    assert project.convert(table, source, target, '<group/><field name="x" aggregate="sum"/>') == {
        "t": [2],
        "x": [15],
    }


def test_pivot_and_back(project):
    long, wide = dataset("k", SITE, 'x unit="m"'), dataset("k", 'a unit="m"', 'b unit="cm"')
    table, pivot = (
        {"k": [1, 1, 2, 2], "site": list("abab"), "x": [1, 2, 3, 4]},
        '<pivot key="site" value="x"/>',
    )
    converted = project.convert(table, long, wide, pivot)
    assert converted == {"k": [1, 2], "a": [1, 3], "b": [200, 400]}
    assert (
        project.convert(converted, wide, long, '<unpivot fields="a b" key="site" value="x"/>')
        == table
    )
    with refused("several rows have site = a"):
        project.convert(table | {"k": [1] * 4}, long, wide, pivot)
    with refused("no site of any row"):
        project.convert(table | {"site": list("acac")}, long, wide, pivot)


def test_raw_sql_is_one_query_that_reaches_no_file(project):
    def raw(query):
        return mapper(project, {"sales": [SITE, "x"]}, ["y"], f"<sql>{query}</sql>")

    assert plain(raw("SELECT median(x) AS y FROM sales")(SALES)) == {"y": [2]}
    project.put("own.csv", "y\n1\n")
    for query, message in (
        ("FROM 'own.csv'", "disabled"),
        ("DROP VIEW sales", "single SELECT"),
        ("FROM sales", 'no "y"'),
    ):
        with refused(message):
            raw(query)


def test_suggestions_go_by_name_type_and_dimension_and_are_not_applied(project):
    source = dataset(
        'rainfall_code datatype="string"', 'rain_mass unit="kg"', 'precipitation unit="mm"'
    )
    with refused('add <field name="rainfall" from="precipitation"/> to the link$'):
        project.mapper(source, dataset('rainfall unit="inch"'))


def test_a_mapper_actor_alone_and_cached_in_a_workflow(project):
    priced(project)
    project.write(sales_csv="site,x\na,2\n", prices_csv="site,price\na,21\n")
    project.cli(
        "map", "m.sadl", "-i", "sales=sales.csv", "-i", "prices=prices.csv", "-o", "out.csv"
    )
    assert project.rows("out.csv") == [{"site": "a", "y": "42.0"}]
    project.write(
        sales_sadl=dataset(SITE, 'x unit="kg"', location="sales.csv"),
        prices_sadl=dataset(SITE, 'price unit="USD/g"', location="prices.csv"),
        f_py="def f(x, seed): return x['y']",
        b_sadl=model("f.py:f", inputs=port("x", 'y unit="USD"')),
        workflow_xml=workflow(
            "sales", "prices", "m", "b", links=["sales m.sales", "prices m.prices", "m.out b.x"]
        ),
    )
    result = project.run(replications=3)
    assert (executed(result), result.to_numpy().tolist()) == ({"m": 1, "b": 3}, [42_000] * 3)
    project.edit("m.sadl", "x * price", "2 * x * price")
    assert project.run(replications=3).to_numpy().tolist() == [84_000] * 3
    project.put("prices.csv", "site,price\nb,21\n")
    assert "no match in prices" in project.problems()


def test_a_python_function_is_the_other_way_out(project):
    project.chain()
    project.write(
        f_py="def f(x): return -x['y']", b_sadl=model("f.py:f", inputs=port("x"), seeded=False)
    )
    project.edit("b.sadl", 'actor_type="model"', 'actor_type="mapper"')
    result = project.run(replications=1)
    assert result.to_numpy() == -result.output("a")["y"]


def daily(*fields, tick=1, more=""):
    return [f'<time field="t" unit="day" value="{tick}" {more}/>', "t", *fields]


def test_an_expression_does_not_borrow_the_targets_measurement_method(project):
    def doubled(more=""):
        rule = f'<field name="x" expression="2 * x" {more}/>'
        return mapper(project, {"a": daily(kind("cumulative"))}, daily(kind("total"), tick=2), rule)

    with refused("is made of cumulative fields"):
        doubled()
    converted = doubled('measurement_method="cumulative"')(
        {"t": range(5), "x": [0, 10, 20, 30, 40]}
    )
    assert plain(converted) == {"t": [2, 4], "x": [40, 40]}


def test_a_constant_is_not_resampled(project):
    target = daily("y", kind("total"), tick=2)
    mapping = mapper(project, {"a": daily("y")}, target, '<field name="x" constant="5"/>')
    assert plain(mapping({"t": range(5), "y": range(5)})) == {
        "t": [0, 2, 4],
        "y": [0, 2, 4],
        "x": [5] * 3,
    }


def test_a_sum_over_entities_does_not_dip_or_jump_unnoticed(project):
    def summed(times, more="", group=""):
        source = daily(SITE, "x", more=f'by="site" {more}')
        rules = f'<group {group}/><field name="x" aggregate="sum"/>'
        table = {"t": [1, 2, 3, *times], "site": ["a"] * 3 + ["b"] * len(times)}
        table["x"] = [1] * 3 + [5] * len(times)
        return plain(mapper(project, {"a": source}, daily("x"), rules)(table))["x"]

    for times, message in (
        ([1, 3], "more than one tick"),
        ([1, 2, 2, 3], "two rows"),
        ([1, 2], "fewer rows"),
    ):
        with refused(message):
            summed(times)
    assert summed([1, 3], 'gaps="missing"') == [6, 6, 6]
    assert summed([1, 2, 2, 3], 'duplicates="last"') == [6, 6, 6]
    assert summed([1, 2], group='ragged="true"') == [6, 6, 1]


def test_inputs_that_share_a_field_are_not_crossed_unasked(project):
    with refused("nothing says how prices is joined"):
        mapper(project, {"sales": [SITE, "x"], "prices": [SITE, "price"]}, ["x", "price"])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("a - b", "is in delta_degree_Celsius"),
        ("A + &quot;c&quot;", "combines degree_Celsius with"),
    ],
)
def test_units_in_an_expression(project, expression, message):
    source = ['a unit="degC"', 'b unit="degC"', 'c unit="degF"']
    with refused(message):
        mapper(
            project,
            {"i": source},
            ['x unit="degF"'],
            f'<field name="x" expression="{expression}" unit="degC"/>',
        )


def test_a_partial_tick_is_not_taken_for_a_whole_one_after_a_join(project):
    inputs = {"a": daily(kind("average", "mm/day")), "b": daily("y", tick=3)}
    with refused("over a partial tick"):
        mapper(project, inputs, daily(kind("total", "mm"), "y", tick=2, more='partial="keep"'))


def test_a_pivot_on_numbers(project):
    rules = '<pivot key="k" value="v"/><field name="p" from="1"/><field name="q" from="2.5"/>'
    mapping = mapper(project, {"a": ["k", "v"]}, ["p", "q"], rules)
    assert plain(mapping({"k": [1, 2.5], "v": [7, 8]})) == {"p": [7], "q": [8]}
