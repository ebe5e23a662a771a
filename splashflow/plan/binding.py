"""Where each of a model's parameters comes from: its own port, a data actor, or an upstream row."""

from collections.abc import Iterator

from splashflow.errors import Problems, invalid
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import plan_pipeline
from splashflow.plan import nesting
from splashflow.plan.parameters import Binding, Parameter
from splashflow.plan.wiring import Endpoint, Wiring
from splashflow.spec.digests import Digests
from splashflow.spec.element import loose
from splashflow.spec.sadl import Actor, Attribute, Layout, Port
from splashflow.spec.workflow import Link
from splashflow.tables import files
from splashflow.tables.cells import format_column
from splashflow.tables.table import rows


class Binder:
    def __init__(self, wiring: Wiring, digests: Digests, problems: Problems) -> None:
        self.wiring = wiring
        self.digests = digests
        self.problems = problems
        self.shared: dict[str, dict[str, Parameter]] = {}
        self._bound: list[Parameter] = []

    def parameters(self) -> Iterator[Parameter]:
        """Those that reach a model. Setting any other would change nothing."""
        return iter(self._bound)

    def declare(self, owner: str, actor: Actor, layout: Layout) -> dict[str, Parameter]:
        """The parameters of a data actor, or of one of a model's ports."""
        if isinstance(layout, Port):
            source, users, sources = layout.name, [], [layout.name, layout.title or layout.name]
        else:
            links = [
                key for key, (_, end) in self.wiring.links.items() if end and end.actor == owner
            ]
            source, users = owner, [user for user, _ in links]
            sources = [owner, actor.name, *(port for _, port in links)]
        actors = [owner, actor.name, *users, *(self.wiring.actors[user].name for user in users)]
        actors += [nesting.owner(name) for name in (owner, *users)]
        stored = self._stored_values(layout)
        declared = {}
        for field in layout.attributes:
            if not field.random_seed:
                default = stored.get(field.name, field.default)
                if default is None and field.experiment_default_values:
                    default = field.experiment_default_values[0]
                names = frozenset(map(loose, actors)), frozenset(map(loose, sources))
                declared[field.name] = Parameter(field, owner, source, *names, default, layout)
                self._check_suggestions(declared[field.name])
        if layout is actor:
            self.shared[owner] = declared
        return declared

    def _stored_values(self, layout: Layout) -> dict[str, str]:
        if layout.data is None or not layout.data.location:
            return {}
        with self.problems.catching(layout.data.at):
            fields = tuple(field for field in layout.attributes if not field.random_seed)
            described = Layout(data=layout.data, attributes=fields)
            table = files.read_table(layout.data.resolve(layout.data.location), described).table
            if rows(table) != 1:
                raise invalid(f"a parameter file has one row, not {rows(table)}", "keep one")
            return {name: format_column(column)[0] for name, column in table.items()}
        return {}

    def _check_suggestions(self, parameter: Parameter) -> None:
        field = parameter.field
        texts = [*field.experiment_default_values, parameter.default]
        for text in (text for text in texts if text is not None):
            with self.problems.catching(field.at):
                parameter.parse(text, field.at.folder, self.digests)

    def with_parameter_ports(self, name: str, actor: Actor) -> Actor:
        """A port that a parameters actor feeds holds parameters, and has that actor's seeds."""
        ports = []
        for port in actor.inputs:
            source = self.wiring.links.get((name, port.name), (None, None))[1]
            given = source.layout if source else None
            if given and given.data_type != "dataset":
                fields = tuple(_as_seed(f, given) for f in port.attributes or given.attributes)
                kind = port.data_type if port.data_type != "dataset" else "parameters"
                data = port.data or given.data
                port = port.model_copy(
                    update={"attributes": fields, "data_type": kind, "data": data}
                )
                if not actor.stochastic and any(field.random_seed for field in fields):
                    message = f'"{actor.name}" is deterministic, but takes a seed from {source}'
                    self.problems.error(actor.at, message, 'set simulation_type="stochastic"')
            ports.append(port)
        return actor.model_copy(update={"inputs": tuple(ports)})

    def bind(self, name: str, actor: Actor, port: Port) -> tuple[dict[str, Binding], Port]:
        """The port's bindings, and the part of it that an upstream table fills."""
        link, source = self.wiring.links.get((name, port.name), (None, None))
        fed = _part(port, _fed_fields(link, source, port) if link and source else [])
        rest = [field for field in port.attributes if field.name not in fed.fields]
        own = self.declare(name, actor, _part(port, rest))
        bindings = {key: Binding(parameter, parameter.field) for key, parameter in own.items()}
        if link and source:
            for parameter in own.values():
                message = f'{source} has no "{parameter.field.name}", so {name} uses its own value'
                self.problems.warn(
                    link.at, message, "if it has another name, add <field name from>"
                )
            if source.layout.data_type != "dataset":
                bindings |= self._from_data_actor(link, source, End(f"{name}.{port.name}", fed))
                fed = _part(port, [])
        self._bound += [binding.parameter for binding in bindings.values()]
        return bindings, fed

    def _from_data_actor(self, link: Link, source: Endpoint, target: End) -> dict[str, Binding]:
        shared = self.shared[source.actor]
        if not target.layout.attributes:
            return {}
        given = End(str(source), source.layout)
        if link.restructures:
            raise invalid(
                "parameters are only renamed and converted", "use a function for more", link.at
            )
        units = self.wiring.units(link, source.actor, target.name.partition(".")[0])
        pipeline = plan_pipeline({"": given}, target, link, self.problems, units)
        return {
            field.name: Binding(
                shared[field.source], target.layout.fields[field.name], field.convert
            )
            for field in (pipeline.mapper.fields if pipeline else ())
            if field.source in shared
        }


def _as_seed(field: Attribute, given: Layout) -> Attribute:
    other = given.fields.get(field.name)
    if other and other.random_seed and not field.random_seed:
        return other.model_copy(update={"label": field.label or other.label})
    return field


def _fed_fields(link: Link, source: Endpoint, port: Port) -> list[Attribute]:
    named = {*source.layout.fields, *(rule.name for rule in link.field_rules)}
    fields = [field for field in port.attributes if not field.random_seed]
    has_default = {f.name for f in fields if f.default is not None or f.experiment_default_values}
    fed = [field for field in fields if field.name in named or field.name not in has_default]
    # A link that would carry nothing is a mistake, which the mapper then explains.
    return fed or fields


def _part(port: Port, fields: list[Attribute]) -> Port:
    return port.model_copy(
        update={"attributes": tuple(fields), "inner_constraints": (), "outer_constraints": ()}
    )
