"""Untidy tables: preambles, rows of units, several tables in a log, and columns in odd places."""

import io
import math

import openpyxl
import pytest
from support import dataset, plain, refused

from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

WHITESPACE = 'type="whitespace"'
SITE, WHEN = 'site datatype="string"', 'when datatype="datetime"'
LOG = """warm-up
Step Temp Press
0 1.0 5
10 1.1 6
Loop time of 1
production
Step Press Volume Temp
20 7 90 2.0
30 8 91 2.1
Loop time of 2
"""


def notes(project, content, *fields, **options):
    layout = project.layout(dataset(*fields, **options))
    return "\n".join(read_table(project.put("data.txt", content.encode()), layout).notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("# Forces\n# Time Cm Cd\n1 0.01 0.3\n", "", ':2: the header has no column "t"'),
        ("# Time (s) Cm[-] Cd[-]\n1 0.01 0.3\n", "", 'no column "t"'),
        ("Time Cd Cl\n1 0.3 0.01\n", r'match="^\d"', 'no column "t"'),
        ("Time Cm Cd\n1 0.01 0.3\n", 'skip="1"', 'no column "t"'),
        ("# t Cm Cd\n1 0.01 0.3\n", 'ignore="^#"', 'left out, and it has "Cd" in another column'),
        ("t Cd Cm\n1 2 3\nt Cm Cd\n1 3 2\n", 'ignore="^t"', ":3: this header is left out"),
    ],
)
def test_a_header_that_partly_matches_never_falls_back_to_order(project, content, options, message):
    with refused(message):
        project.read(content, "t", "Cd", "Cm", form=f"{WHITESPACE} {options}")


def test_the_remedies_for_a_partial_header(project):
    content = "# Time Cm Cd\n1 0.01 0.3\n"
    assert project.read(content, 't column="1"', "Cd", form=WHITESPACE) == {"t": [1], "Cd": [0.3]}
    by_order = project.read(content, "t", "a", "Cd", form=f'{WHITESPACE} header="false"')
    assert by_order == {"t": [1], "a": [0.01], "Cd": [0.3]}
    skipped = project.read("Time Cd\n1 2\n", "t", "Cd", form=f'{WHITESPACE} skip="1"')
    assert skipped == {"t": [1], "Cd": [2]}


@pytest.mark.parametrize(
    ("content", "form"),
    [("r,x\n1,2\n", ""), ("r x\n1 2\n", WHITESPACE), ('{"r": 1}', 'type="json"')],
)
def test_one_column_never_serves_two_fields(project, content, form):
    with refused('no column "R"'):
        project.read(content, "r", "R", form=form)


@pytest.mark.parametrize("bounds", ['until="Loop time"', r'match="^\d"'])
@pytest.mark.parametrize("kind", ["whitespace", "csv", "xlsx"])
def test_each_table_of_a_log_is_read_by_its_own_header(project, kind, bounds):
    rows = [[line] if "Loop" in line else line.split() for line in LOG.splitlines()]
    content = "".join(("," if kind == "csv" else " ").join(row) + "\n" for row in rows)
    if kind == "xlsx":
        book, stream = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(stream)
        content = stream.getvalue()
    choices = {"first": [1, 1.1], "last": [2, 2.1], "2": [2, 2.1], "all": [1, 1.1, 2, 2.1]}
    for choice, expected in choices.items():
        form = f'type="{kind}" {bounds} occurrence="{choice}"'
        assert project.read(content, "Step", "Temp", form=form)["Temp"] == expected


def test_with_no_choice_a_table_that_comes_again_is_pointed_out(project):
    form = f'{WHITESPACE} until="Loop time"'
    assert project.read(LOG, "Temp", form=form) == {"Temp": [1, 1.1]}
    assert 'occurrence="first", "last" or "all"' in notes(project, LOG, "Temp", form=form)
    assert not notes(project, LOG, "Temp", form=f'{form} occurrence="first"')
    assert not notes(project, LOG, "Temp", form=f'{form} after="warm-up"')


def test_the_warning_reaches_the_user_of_a_model_a_dataset_and_map(project):
    form = f'{WHITESPACE} until="Loop time"'
    project.write(log_txt=LOG, d_sadl=dataset("Temp", form=form, location="log.txt"))
    project.write(b_sadl=dataset("Temp"))
    assert "occurrence" in project.cli("map", "d.sadl", "b.sadl", "-i", "log.txt", "-o", "o").output
    project.single('cat "$(dirname "$0")/log.txt"', output=["Temp"], seeded=False)
    project.edit("a.sadl", 'stream="stdout">', f'stream="stdout"><data><format {form}/></data>')
    project.edit("workflow.xml", 'field="y"/>', 'field="Temp" reduce="sum"/>')
    assert "a: in out, read only the first" in project.cli("run", "workflow.xml", "-j", 1).output
    project.edit("workflow.xml", "<response", '<actor name="d" sadl="d.sadl"/><response')
    assert "log.txt: read only the first" in project.warnings()


def test_a_table_that_lacks_a_field_is_not_read_under_an_earlier_header(project):
    log = "Step Temp\n0 1\nStep Press\n10 500\nStep Temp\n20 2\n"
    form = rf'{WHITESPACE} match="^\d"'
    with refused(':3: another table begins here, and its header has no column "Temp"'):
        project.read(log, "Step", "Temp", form=form)
    form += ' occurrence="all"'
    assert project.read(log, "Step", "Temp", form=form) == {"Step": [0, 20], "Temp": [1, 2]}
    assert "left out a table" in notes(project, log, "Step", "Temp", form=form)


def test_a_last_table_that_is_cut_short_or_absent_is_refused(project):
    form = f'{WHITESPACE} until="Loop time" occurrence='
    with refused("may be cut short"):
        project.read(LOG.removesuffix("Loop time of 2\n"), "Temp", form=f'{form}"last"')
    with refused("has 2 such tables"):
        project.read(LOG, "Temp", form=f'{form}"3"')


@pytest.mark.parametrize(
    "kind", [WHITESPACE, 'type="fixed"', 'type="rows" line="@x"', 'header="0"']
)
def test_tables_with_no_header_are_told_apart_by_their_anchor(project, kind):
    log, form = "YEAR\n1\n2\nend\nYEAR\n3\nend\n", f'{kind} after="YEAR" until="end"'
    assert project.read(log, 'x width="3"', form=f'{form} occurrence="last"') == {"x": [3]}
    assert project.read(log, 'x width="3"', form=f'{form} occurrence="all"') == {"x": [1, 2, 3]}
    assert "occurrence" in notes(project, log, 'x width="3"', form=form)


def test_a_row_that_equals_a_header_of_small_numbers_is_data(project):
    assert project.read("0,1\n5,6\n0,1\n", "0", "1") == {"0": [5, 0], "1": [6, 1]}
    assert project.read("2011,2012\n5,6\n2011,2012\n7,8\n", "2011") == {"2011": [5, 7]}


@pytest.mark.parametrize(
    "content",
    [
        '# a 6" pipe, "new\n' * 1500 + "site\tx\n8s\t14n\n001\t5\n",
        "Station notes\n" * 80 + "site,x\n001,5\n# end of data\n",
        "# site,x\n001,5\n",
        "# columns, site, x\nx,site\n5,001\n",
        "site,x\n-,mm\n001,5\n",
        "site,x\n,[kg/ha]\n001,5\n",
    ],
)
def test_preambles_and_units(project, content):
    assert project.read(content, SITE, "x") == {"site": ["001"], "x": [5]}


def test_a_data_loggers_rows_under_the_header(project):
    content = '"TOA5","logger"\n"when","x"\n"TS","Deg C"\n"","Avg"\n"2021-05-01 01:00:00",7.5\n'
    assert project.read(content, WHEN, "x")["x"] == [7.5]
    assert "unit_rows" in notes(project, content, WHEN, "x")
    assert not notes(project, content, WHEN, "x", form='unit_rows="2"')


@pytest.mark.parametrize("row", ["A,trace", "A,(D)", ",n/d", "A,m", "-,*****"])
def test_a_first_row_with_a_word_for_its_value_is_not_dropped(project, row):
    with refused('(?s)data.txt:2: .*unit_rows="1"'):
        project.read(f"site,x\n{row}\nB,1\n", SITE, "x")


@pytest.mark.parametrize("kind", ["csv", "whitespace", "xlsx"])
def test_rows_of_units_are_written_and_read_back(project, kind):
    layout = project.layout(dataset("t", 'x unit="mm"', form=f'type="{kind}" unit_rows="2"'))
    written = render_table(conform({"t": [1], "x": [2]}, layout), layout)
    assert kind != "csv" or written == b"t,x\n-,mm\n-,-\n1.0,2.0\n"
    assert plain(read_table(project.put("o", written), layout).table) == {"t": [1], "x": [2]}


def test_short_rows(project):
    with refused('short_rows="true"'):
        project.read("t,x\n1\n2,3\n", "t", "x")
    x = project.read("t,x\n1\n2,3\n", "t", "x", form='short_rows="true"')["x"]
    assert math.isnan(x[0])
    assert x[1] == 3


@pytest.mark.parametrize(
    ("content", "form"),
    [
        ('@ title "x"\n0 9 1.5 8\n1 9 1.6 8\n', f'{WHITESPACE} ignore="^[#@]"'),
        ("a b c d\n0 9 1.5 8\n1 9 1.6 8\n", f'{WHITESPACE} header="true"'),
        ("# note\n0;9;1,5;8\n1;9;1,6;8\n", 'header="false"'),
        ("Time,Q,Q,R\n0,9,1.5,8\n1,9,1.6,8\n", ""),
    ],
)
def test_columns_by_number(project, content, form):
    table = project.read(content, 't column="1"', 'e column="3"', form=form)
    assert table == {"t": [0, 1], "e": [1.5, 1.6]}


def test_columns_by_number_that_are_refused(project):
    with refused("may be a header or data"):
        project.read("0,1\n2,3\n", 'x column="2"')
    with refused("has no column 3"):
        project.read("0,1\n", 'x column="3"', form='header="false"')
    with refused("data.txt:2: this row has 2 cells"):
        project.read("0 1 2\n0 2\n", 'x column="2"', form=WHITESPACE)


def test_repeated_groups_of_columns(project):
    content = (
        '"[run number]","1","1","2","2"\n"grass","on",,"off",\n'
        '"[all run data]","step","sheep","step","sheep"\n'
        ',"0","10","0","10"\n,"1","12","1","9"\n,,,"2","4"\n'
    )
    fields = ('run above="[run number]"', 'grass datatype="string" above="1"', "step", "sheep")
    with refused('column_groups="true"'):
        project.read(content, "step", "sheep")
    assert project.read(content, *fields, form='column_groups="true"') == {
        "run": [1, 1, 2, 2, 2],
        "grass": ["on", "on", "off", "off", "off"],
        "step": [0, 1, 0, 1, 2],
        "sheep": [10, 12, 10, 9, 4],
    }
    shared = project.read("t,x,x\n0,1,2\n", "t", "x", form='column_groups="true"')
    assert shared == {"t": [0, 0], "x": [1, 2]}


def test_a_value_from_the_preamble(project):
    table = project.read("Station:,Ayr\nt,x\n1,2\n3,4\n", f'{SITE} above="Station:"', "x")
    assert table == {"site": ["Ayr", "Ayr"], "x": [2, 4]}


def test_a_list_in_a_cell(project):
    content = 'run,xs\n1,"[4 5 6]"\n2,[]\n3,7\n'
    with refused('separator="space"'):
        project.read(content, "run", "xs")
    table = project.read(content, "run", 'xs separator="space"')
    assert table == {"run": [1, 1, 1, 3], "xs": [4, 5, 6, 7]}


@pytest.mark.parametrize(
    "values", ["1.4 2.4 3.4 7.3", "1.4 2.4 3.4 7", "14 24 34 73", "1400 2400 3400 7300"]
)
def test_a_rounded_total_is_still_a_total(project, values):
    rows = zip(["A", "B", "C", "Total"], values.split(), strict=True)
    with refused("data.txt:5: this row is the sum"):
        project.read("site,x\n" + "".join(f"{site},{x}\n" for site, x in rows), SITE, "x")


def test_a_mean_of_all_is_no_total(project):
    assert project.read("site,x\nA,1\nB,2\nAll,2\n", SITE, "x")["x"] == [1, 2, 2]


def test_an_option_that_a_format_would_pass_over_is_refused(project):
    project.write(
        a_sadl=dataset('x column="2"', form='type="json"'), b_sadl=dataset("x"), i_json=""
    )
    said = project.cli("map", "a.sadl", "b.sadl", "-i", "i.json", "-o", "o", status=2).stderr
    assert "the json format has no use for column" in said


def test_a_total_in_the_column_of_dates_is_named_as_the_cause(project):
    with refused('(?s)data.txt:3: .*ignore="Total"'):
        project.read("when,x\n2021-03-04,1\nTotal,1\n", WHEN, "x")


def test_one_text_in_two_spellings_is_pointed_out(project):
    content = "site,de\u0301bit\nLi\xe8ge,1\nLie\u0300ge,2\n"
    assert "look alike but count as different" in notes(project, content, SITE, "d\xe9bit")
    assert not notes(project, content.replace("e\u0300", "\xe8"), SITE, "d\xe9bit")


def test_a_command_that_a_log_echoes_is_not_its_header(project):
    log = "thermo_style custom step temp\nrun 10\nStep Temp\n0 1\n"
    assert project.read(log, "Step", "Temp", form=WHITESPACE) == {"Step": [0], "Temp": [1]}


def test_match_does_not_hide_a_table_of_other_columns(project):
    form = rf'{WHITESPACE} match="^\d"'
    with refused(":4: another table begins here"):
        project.read("t x\n0 1\n\nbin count\n1 500\n", "t", "x", form=form)
    log = "t x\nsecond metre\nMean Mean\n0 1\nsolver restarted\n1 2\n"
    assert project.read(log, "t", "x", form=form) == {"t": [0, 1], "x": [1, 2]}


def test_a_total_under_subtotals(project):
    content = "site,x\nA,10\nB,20\nSubtotal,30\nC,4\nD,1\nE,1\nTotal,36\n"
    with refused(r'ignore="\(\?i\)total'):
        project.read(content, SITE, "x")
    assert sum(project.read(content, SITE, "x", form='ignore="(?i)total|Total"')["x"]) == 36
