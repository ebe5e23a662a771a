"""Tables in XML."""

import pytest
from support import refused

WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))


@pytest.mark.parametrize(
    ("content", "rows", "path"),
    [
        ("<t><r><x>1</x></r><r x='2.5'/></t>", "", ""),
        (
            "<t xmlns='urn:a'><r k='a' v='1'/><r v='9'/><r k='a' v='2.5'/></t>",
            "path='//r[@k]'",
            "path='@v'",
        ),
        ("<t xmlns:m='urn:m'><m:v>1</m:v><m:v> 2.5 </m:v></t>", "", "path='//m:v'"),
    ],
)
def test_xml(project, content, rows, path):
    assert project.read(content, f"x {path}", form=f"{XML} {rows}") == {"x": [1, 2.5]}


def test_xml_data_has_no_entities_and_a_limited_depth(project):
    with refused("entities are not read"):
        project.read('<!DOCTYPE t [<!ENTITY e "1">]><t><x>&e;</x></t>', "x", form=XML)
    with refused("beyond the limit of 256"):
        project.read("<a>" * 1000, "x", form=XML)
    with refused('data.txt:3: found no "z"'):
        project.read("<t>\n<r x='1' z='1'/>\n<r x='2'/></t>", "x", "z", form=XML)
