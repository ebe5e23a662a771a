"""Load an actor together with its ports' SADL files, its templates and its XSDs."""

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
    """Read, complete and check an actor. Return None if its problems leave it unusable."""
    actor = read(path, Actor, problems)
    return None if actor is None else complete(actor, problems)


def load_layout(path: Path, problems: Problems) -> Actor | None:
    """Load an actor that must be a data actor."""
    actor = read(path, Actor, problems)
    if actor and actor.actor_type != "data":
        raise invalid(f"{path.name} is a {actor.actor_type} actor", "name a data actor's file")
    return None if actor is None else complete(actor, problems)


def complete(actor: Actor, problems: Problems) -> Actor | None:
    """Load the files that an actor refers to, and check it. Return None if any cannot be read."""
    inputs = [_complete_port(port, problems) for port in actor.inputs]
    outputs = [_complete_port(port, problems) for port in actor.outputs]
    completed = _with_files(actor, problems)
    if completed is None or None in inputs or None in outputs:
        return None
    completed = completed.model_copy(update={"inputs": tuple(inputs), "outputs": tuple(outputs)})
    checks.check_actor(completed, problems)
    return completed


def _complete_port(port: Port, problems: Problems) -> Port | None:
    """Return the port with its description, which may be in a data actor's file."""
    if port.sadl is None:
        return _with_files(port, problems)
    if any(port.parts().values()):
        message = f'port "{port.name}" is described both by a file and inline'
        problems.error(port.at, message, "keep one of the two")
    with problems.catching(port.at):
        if layout := load_layout(port.resolve(port.sadl), problems):
            states_type = "data_type" in port.model_fields_set
            data_type = port.data_type if states_type else layout.data_type
            return port.model_copy(
                update={**layout.parts(), "data_type": data_type, "title": layout.name}
            )
    return None


def _with_files(layout: L, problems: Problems) -> L | None:
    """Return the layout with its XSD's fields and its template, or None if they cannot be read."""
    if layout.data is None:
        return layout
    with problems.catching(layout.data.at):
        attributes = _with_schema(layout.attributes, layout.data)
        data = _with_template(layout.data)
        return layout.model_copy(update={"attributes": attributes, "data": data})
    return None


def _with_schema(attributes: tuple[Attribute, ...], data: Data) -> tuple[Attribute, ...]:
    """Return the fields of the data's XSD, overridden by whatever the attributes state."""
    if data.xsd is None:
        return attributes
    with located(data.xsd.at):
        fields = {field.name: field for field in schema_fields(data.xsd.resolve(data.xsd.uri))}
    for attribute in attributes:
        stated = {name: getattr(attribute, name) for name in attribute.model_fields_set}
        fields[attribute.name] = fields.get(attribute.name, attribute).model_copy(update=stated)
    return tuple(fields.values())


def _with_template(data: Data) -> Data:
    """Return the data with its template's text loaded, if its format is a template."""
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
    # The model gets the template's encoding, without the byte order mark that an editor may add.
    loaded = {"template": text, "encoding": encoding.removesuffix("-sig")}
    return data.model_copy(update={"format": form.model_copy(update=loaded)})
