"""Seeded fuzzing: a known table is saved untidily, or damaged, and must never be misread."""

import math
import random

import pytest
from support import dataset, plain

from splashflow.errors import InputError
from splashflow.tables.files import parse
from splashflow.tables.table import conform

FIELDS = ('site datatype="string"', 'x missing_value="-999 M" flags="e"', 'n datatype="integer"')
OPTIONS = (
    *('unit_rows="1"', 'short_rows="true"', 'column_groups="true"', 'header="false"', 'skip="1"'),
    *('occurrence="last"', 'until="^$"', 'after="site"', r'match="\d"', 'ignore="^#"'),
)


def untidy_log(draw, kind):
    """Return the text of one or more tables, each in its own order, and the rows that they hold."""
    delimiter = draw.choice([" ", "\t", "   "] if kind == "whitespace" else ",;\t|")
    decimal = "," if delimiter == ";" and draw.random() < 0.5 else "."
    lines = [draw.choice(["# a note, with x", "#", ""]) for _ in range(draw.choice([0, 2, 70]))]
    lines += draw.choice([[], ["Results of the run"]])
    tables = []
    for _ in range(draw.randint(1, 3)):
        names = draw.sample(["site", "x", "n", "other"], 4)
        if draw.random() < 0.5:
            names.remove("other")
        lines.append(delimiter.join(draw.choice([name, name.upper()]) for name in names))
        if draw.random() < 0.3:
            lines.append(delimiter.join("[mm]" if name == "x" else "-" for name in names))
        tables.append([])
        for _ in range(draw.randint(1, 4)):
            site, n = draw.choice(["007", "NA", "x", "n", "é"]), draw.randint(-50, 50)
            x = draw.choice([math.nan, draw.randint(-999, 9999) / 100])
            text = str(x).replace(".", decimal) + draw.choice(["", "e"])
            text = draw.choice(["-999", "M", "NA"]) if math.isnan(x) else text
            cells = {"site": site, "x": text, "n": str(n), "other": draw.choice(["9", "x"])}
            lines.append(delimiter.join(cells[name] for name in names))
            lines += draw.choice([[], [], [""], ["# checked"]])
            tables[-1].append((site, x, n))
    return draw.choice(["\n", "\r\n"]).join(lines) + "\n", tables


def rows_read(content, layout):
    return list(zip(*plain(conform(parse(content, layout).table, layout)).values(), strict=True))


@pytest.mark.parametrize("kind", ["csv", "whitespace"])
def test_an_untidy_log_gives_the_rows_that_were_put_in(project, kind):
    every, last = (
        project.layout(dataset(*FIELDS, form=f'type="{kind}" {choice}'))
        for choice in ("", 'occurrence="last"')
    )
    for seed in range(250):
        draw = random.Random(seed)
        text, tables = untidy_log(draw, kind)
        content = text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        assert str(rows_read(content, every)) == str([row for t in tables for row in t]), text
        assert str(rows_read(content, last)) == str(tables[-1]), text


@pytest.mark.parametrize("kind", ["csv", "whitespace"])
def test_a_lost_or_a_spare_cell_is_never_read_past(project, kind):
    layout = project.layout(dataset("a", "b", "c", form=f'type="{kind}"'))
    delimiter = "," if kind == "csv" else " "
    for seed in range(100):
        draw = random.Random(seed)
        rows = [[str(draw.randint(2, 99)) for _ in "abc"] for _ in range(draw.randint(1, 5))]
        row = draw.choice(rows)
        row[draw.randrange(3)] = draw.choice([f"4{delimiter}4", "oops", "1..2", "4-", None])
        text = "\n".join(delimiter.join(filter(None, row)) for row in [list("abc"), *rows])
        with pytest.raises(InputError):
            rows_read(text.encode(), layout)


@pytest.mark.parametrize("kind", ["csv", "whitespace", "fixed"])
def test_any_damage_with_any_options_gives_a_table_or_our_own_error(project, kind):
    draw = random.Random(kind)
    extras = ["", "", "", 'column="2"', 'above="1"', 'above="#"', 'separator="space"']
    tables_read = 0
    for _ in range(40):
        fields = [f'{field} width="4" {draw.choice(extras)}' for field in FIELDS]
        fields[0] = f'{FIELDS[0]} width="4"'
        options = " ".join(draw.sample(OPTIONS, draw.randint(0, 3)))
        layout = project.layout(dataset(*fields, form=f'type="{kind}" {options}'))
        for _ in range(15):
            text = untidy_log(draw, kind)[0][-200:]
            for _ in range(draw.randint(0, 3)):
                place = draw.randrange(len(text) + 1)
                added = draw.choice(['"', "#", "\n", "\r", "\f", ",", " ", "@", "\0", ""])
                text = text[:place] + added + text[place + draw.randint(0, 6) :]
            try:
                rows_read(text.encode(), layout)
                tables_read += 1
            except InputError:
                continue
    assert tables_read or kind == "fixed"
