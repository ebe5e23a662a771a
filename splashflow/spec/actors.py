"""Load an actor whole: with its ports' SADL files, its templates and its XSDs."""

from pathlib import Path
from typing import TypeVar

from splashflow.errors import Location, Problems, invalid, located
from splashflow.spec import checks
from splashflow.spec.decoding import decode, read_bytes
from splashflow.spec.field_schema import schema_fields
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor, Attribute, Data, Layout, Port

L = TypeVar("L", bound=Layout)


def load_actor(path: Path, problems: Problems) -> Actor | None:
    actor = read(path, Actor, problems)
    return actor and complete(actor, problems)


def load_layout(path: Path, problems: Problems) -> Actor | None:
    """A data actor."""
    actor = read(path, Actor, problems)
    if actor and actor.actor_type != "data":
        raise invalid(f"{path.name} is a {actor.actor_type} actor", "name a data actor's file")
    return actor and complete(actor, problems)


def complete(actor: Actor, problems: Problems) -> Actor | None:
    """The actor with all that it refers to, or None if some of that cannot be read."""
    inputs = [_port(port, problems) for port in actor.inputs]
    outputs = [_port(port, problems) for port in actor.outputs]
    whole = _with_files(actor, problems)
    if whole is None or None in inputs or None in outputs:
        return None
    whole = whole.model_copy(update={"inputs": tuple(inputs), "outputs": tuple(outputs)})
    checks.check_actor(whole, problems)
    return whole


def _port(port: Port, problems: Problems) -> Port | None:
    if port.sadl is None:
        return _with_files(port, problems)
    if any(port.parts().values()):
        message = f'port "{port.name}" is described both by a file and inline'
        problems.error(port.at, message, "keep one of the two")
    with problems.catching(port.at):
        if layout := load_layout(port.resolve(port.sadl), problems):
            stated = port if "data_type" in port.model_fields_set else layout
            return port.model_copy(
                update={**layout.parts(), "data_type": stated.data_type, "title": layout.name}
            )
    return None


def _with_files(layout: L, problems: Problems) -> L | None:
    if layout.data is None:
        return layout
    with problems.catching(layout.data.at):
        attributes = _with_schema(layout.attributes, layout.data)
        data = _with_template(layout.data)
        return layout.model_copy(update={"attributes": attributes, "data": data})
    return None


def _with_schema(attributes: tuple[Attribute, ...], data: Data) -> tuple[Attribute, ...]:
    if data.xsd is None:
        return attributes
    with located(data.xsd.at):
        fields = {field.name: field for field in schema_fields(data.xsd.resolve(data.xsd.uri))}
    for attribute in attributes:
        stated = {name: getattr(attribute, name) for name in attribute.model_fields_set}
        fields[attribute.name] = fields.get(attribute.name, attribute).model_copy(update=stated)
    return tuple(fields.values())


def _with_template(data: Data) -> Data:
    form = data.format
    if form is None or form.type != "template":
        return data
    with located(form.at):
        if form.uri is None:
            raise invalid("a template format needs its file", 'add uri="..."')
        path = form.resolve(form.uri)
        raw = read_bytes(path)
    with located(Location(path)):
        text, encoding = decode(raw, form.encoding)
    # The model reads the template's own encoding, less the mark that an editor may have added.
    loaded = {"template": text, "encoding": encoding.removesuffix("-sig")}
    return data.model_copy(update={"format": form.model_copy(update=loaded)})
