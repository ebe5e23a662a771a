"""The reader, and its agreement with the XSDs."""

import copy

import pytest
from lxml import etree
from support import DATA, REPOSITORY, model, refused

from splashflow.errors import InputError, Problems
from splashflow.spec import reader, xsd
from splashflow.spec.element import Element, Root
from splashflow.spec.reader import read
from splashflow.spec.writer import to_xml

OTHER_PROGRAMS_FILES = ("shapes", "fmu")
FILES = sorted(
    path
    for folder in (DATA, REPOSITORY / "actors", REPOSITORY / "workflows")
    for path in folder.rglob("*")
    if path.suffix in (".sadl", ".xml", ".eml") and path.parent.name not in OTHER_PROGRAMS_FILES
)
SCHEMAS = {
    tag: etree.XMLSchema(etree.parse(REPOSITORY / "sadl_schemas" / name))
    for tag, name in xsd.FILES.items()
}


def reader_accepts(path):
    problems = Problems()
    try:
        read(path, Root, problems)
    except InputError:
        return False
    return not problems.errors


@pytest.mark.parametrize("tag", xsd.FILES)
def test_the_schemas_are_those_of_the_models(tag):
    assert (REPOSITORY / "sadl_schemas" / xsd.FILES[tag]).read_text() == xsd.schema(tag)


def mutants(root):
    """The document, with one thing changed at a time."""
    for index, node in enumerate(root.iter("*")):
        changes = [lambda n: n.set("colour", "red"), lambda n: etree.SubElement(n, "colour")]
        for name in node.attrib:
            changes.append(lambda n, name=name: n.attrib.pop(name))
            for value in ("nonsense", "-1", "0", node.get(name).upper()):
                changes.append(lambda n, name=name, value=value: n.set(name, value))
        for change in changes:
            mutant = copy.deepcopy(root)
            change(list(mutant.iter("*"))[index])
            yield mutant


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_schema_and_reader_accept_and_refuse_the_same(path, tmp_path):
    root = etree.parse(path).getroot()
    SCHEMAS[root.tag].assertValid(root)
    assert reader_accepts(path)
    for mutant in mutants(root):
        (tmp_path / "mutant.xml").write_bytes(text := etree.tostring(mutant))
        assert SCHEMAS[root.tag].validate(mutant) == reader_accepts(tmp_path / "mutant.xml"), text


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_what_is_written_reads_back(path, tmp_path):
    first = read(path, Root, Problems())
    (tmp_path / "again.xml").write_text(to_xml(first))
    again = read(tmp_path / "again.xml", Root, Problems())
    assert again.meaning() == first.meaning()
    assert to_xml(again) == to_xml(first)


def test_files_in_the_style_of_the_papers_figures_run(project):
    project.copy("figures")
    result = project.run("soils.eml")
    assert result.directory == project.root / "expts/soils"
    assert result.to_numpy().tolist() == [3 * 2 + 1, 3 * 2 + 1, 5 * 10 + 1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding(project, encoding):
    text = '<?xml version="1.0"?>\r\n<workflow name="café"/>'
    assert read(project.put("w.xml", text.encode(encoding)), Root, Problems()).name == "café"


def test_a_later_format_version_is_refused(project):
    with refused("upgrade splashflow"):
        read(project.put("w.xml", '<workflow name="w" format_version="2"/>'), Root, Problems())


def test_entities_are_not_expanded(project):
    secret = project.put("secret.txt", "hidden")
    text = f'<!DOCTYPE w [<!ENTITY e SYSTEM "{secret.as_uri()}">]><eml><archive>&e;</archive></eml>'
    with refused("entities are not read"):
        read(project.put("e.eml", text), Root, Problems())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"stochastic"', '"non-deterministic"', 'simulation_type cannot be "non-deterministic"'),
        ('"stochastic"', '"Static Deterministic"', "is deterministic, but takes the seed"),
        ("<execution >", '<execution timout="1">', 'did you mean "timeout"'),
        ("<execution >", '<execution timeout="soon">', "not a length of time"),
        ("<command>true</command>", "<comand>true</comand>", 'did you mean "command"'),
        ('stream="stdout"', 'filepath="../out.csv"', "not inside the run's folder"),
        ('stream="stdout"', "", "does not say where the model has it"),
        ("true</command>", "true @sead</command>", 'did you mean "seed"'),
        ("true</command>", 'true "unclosed</command>', "balance the quotes"),
        ("</arguments>", "", "not well-formed"),
    ],
)
def test_a_bad_actor_is_explained(project, old, new, message):
    project.put("a.sadl", model("true"))
    assert project.problems("a.sadl") == ""
    project.edit("a.sadl", old, new)
    problems = project.problems("a.sadl")
    assert message in problems
    assert problems.startswith("a.sadl:")


def test_an_oversized_description_is_refused_unread(project):
    with project.put("big.xml", "").open("wb") as file:
        file.truncate(reader.MOST_BYTES + 1)
    assert "larger than the limit of 64 MiB" in project.problems("big.xml")


def test_an_element_has_no_rule_that_its_slots_do_not_show():
    """The reader asks pydantic only about slots that have limits, and would skip any other rule."""
    kinds = [Element]
    for kind in kinds:
        kinds += kind.__subclasses__()
        rules = kind.__pydantic_decorators__
        assert not rules.field_validators and not rules.model_validators, kind
        for name, field in kind.model_fields.items():
            assert "Annotated" not in repr(field.annotation), (kind, name)
    assert len(kinds) > 30
