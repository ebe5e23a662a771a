"""Tables whose columns are separated by white space."""

import pytest
from support import refused

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'
WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("n x\n1 0.5\n2 1.5D1\n", ""),
        ("1\t0.5\n\n  2   15\n", ""),
        ("# made today\n# X other N\n0.5 a 1\n# half way\n15 b 2\n", ""),
        ("RUN 1  PAGE 1\n n  x\n --- ---\n 1 .5\n\fRUN 1  PAGE 2\n n  x\n --- ---\n 2 15\n", ""),
        ('"n" "x"\n"1" 1 0.5\n"2" 2 15\n', ""),
        ("n x\n- mm\n1 0.5\nwarning: slow\n2 15\ntotal 15.5\n", r'match="^\d"'),
        ("9 9\nTable B\n1 0.5\n2 15\n\n9 9\n", 'after="Table B" until="^$"'),
        ("junk\n1 0.5\n! no\n2 15\n", 'skip="1" ignore="^!"'),
    ],
)
def test_whitespace(project, content, options):
    assert project.read(content, COUNT, "x", form=f"{WHITESPACE} {options}") == {
        "n": [1, 2],
        "x": [0.5, 15],
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("n x\n1 2\n3\n", "", "data.txt:3: this row has 1 cells"),
        ("n z\n1 2\n", 'header="true"', 'no column "x"'),
        ("", "", "the file is empty"),
        ("1 2\n", 'match="^A"', "no line matches"),
        ("1 2\n", 'until="END"', "may be cut short"),
    ],
)
def test_whitespace_that_is_refused(project, content, options, message):
    with refused(message):
        project.read(content, COUNT, "x", form=f"{WHITESPACE} {options}")


def test_a_row_is_not_taken_for_a_comment_or_a_title(project):
    table = project.read("run 1\nname x\n#1 5\nrun 1\n", NAME, "x", form=WHITESPACE)
    assert table == {"name": ["#1", "run"], "x": [5, 1]}
