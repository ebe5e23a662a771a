"""Decides where each of a model's parameters gets its value.

The source is the model's own port, a data actor that holds parameters, or a row of an upstream
table.
"""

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
    """Declares a workflow's parameters, and binds them to the ports of its models."""

    def __init__(self, wiring: Wiring, digests: Digests, problems: Problems) -> None:
        self.wiring = wiring
        self.digests = digests
        self.problems = problems
        self.shared: dict[str, dict[str, Parameter]] = {}
        """The parameters of each data actor, by name."""
        self._bound: list[Parameter] = []

    def parameters(self) -> Iterator[Parameter]:
        """Return the parameters that reach a model. Setting any other would change nothing."""
        return iter(self._bound)

    def declare(self, owner: str, actor: Actor, layout: Layout) -> dict[str, Parameter]:
        """Create the parameters of a data actor, or of one of a model's ports, by name."""
        datasource = layout.name if isinstance(layout, Port) else owner
        actor_names, datasource_names = self._aliases(owner, actor, layout)
        stored = self._stored_values(layout)
        declared = {}
        for field in layout.attributes:
            if field.random_seed:
                continue
            default = stored.get(field.name, field.default)
            if default is None and field.experiment_default_values:
                default = field.experiment_default_values[0]
            declared[field.name] = Parameter(
                field, owner, datasource, actor_names, datasource_names, default, layout
            )
            self._check_suggestions(declared[field.name])
        if layout is actor:
            self.shared[owner] = declared
        return declared

    def _aliases(
        self, owner: str, actor: Actor, layout: Layout
    ) -> tuple[frozenset[str], frozenset[str]]:
        """Return the actor names and the datasource names that may qualify a layout's parameters.

        A data actor's parameters can also be named through the models and ports that it feeds.
        """
        consumers = []
        if isinstance(layout, Port):
            datasources = [layout.name, layout.title or layout.name]
        else:
            datasources = [owner, actor.name]
            for (consumer, port), (_, source) in self.wiring.links.items():
                if source and source.actor == owner:
                    consumers.append(consumer)
                    datasources.append(port)
        actors = [owner, actor.name, nesting.top_level_actor(owner)]
        for consumer in consumers:
            actors += [
                consumer,
                self.wiring.actors[consumer].name,
                nesting.top_level_actor(consumer),
            ]
        return frozenset(map(loose, actors)), frozenset(map(loose, datasources))

    def _stored_values(self, layout: Layout) -> dict[str, str]:
        """Return the values in the layout's parameter file, if it names one, as text."""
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
        """Report any default or suggested level that is not a valid value."""
        field = parameter.field
        for text in [*field.experiment_default_values, parameter.default]:
            if text is not None:
                with self.problems.catching(field.at):
                    parameter.parse(text, field.at.folder, self.digests)

    def with_parameter_ports(self, name: str, actor: Actor) -> Actor:
        """Return the actor with each port that is fed parameters marked as holding parameters.

        Such a port also takes over the seeds of the data actor that feeds it.
        """
        ports = []
        for port in actor.inputs:
            _, source = self.wiring.links.get((name, port.name), (None, None))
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
        """Return the port's bindings, and the part of the port that an upstream table fills."""
        link, source = self.wiring.links.get((name, port.name), (None, None))
        named = self.wiring.fed_parameter.get((name, port.name))
        fed = _with_fields(port, [])
        if link and source:
            fields = [port.fields[named]] if named else _fed_fields(link, source, port)
            fed = _with_fields(port, fields)
        not_fed = [field for field in port.attributes if field.name not in fed.fields]
        declared = self.declare(name, actor, _with_fields(port, not_fed))
        bindings = {key: Binding(parameter, parameter.field) for key, parameter in declared.items()}
        if link and source:
            for parameter in () if named else declared.values():
                message = f'{source} has no "{parameter.field.name}", so {name} uses its own value'
                self.problems.warn(
                    link.at, message, "if it has another name, add <field name from>"
                )
            if source.layout.data_type != "dataset":
                bindings |= self._from_data_actor(link, source, End(f"{name}.{port.name}", fed))
                fed = _with_fields(port, [])
        self._bound += [binding.parameter for binding in bindings.values()]
        return bindings, fed

    def _from_data_actor(self, link: Link, source: Endpoint, target: End) -> dict[str, Binding]:
        """Bind the target's fields to a data actor's parameters, renamed and converted."""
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
        if pipeline is None:
            return {}
        return {
            field.name: Binding(
                shared[field.source], target.layout.fields[field.name], field.convert
            )
            for field in pipeline.mapper.fields
            if field.source in shared
        }


def _as_seed(field: Attribute, given: Layout) -> Attribute:
    """Return the field, made a seed if the field of that name in `given` is a seed."""
    other = given.fields.get(field.name)
    if other and other.random_seed and not field.random_seed:
        return other.model_copy(update={"label": field.label or other.label})
    return field


def _fed_fields(link: Link, source: Endpoint, port: Port) -> list[Attribute]:
    """Return the port's fields that a link fills: those that it offers, or that have no default."""
    named = {*source.layout.fields, *(rule.name for rule in link.field_rules)}
    fields = [field for field in port.attributes if not field.random_seed]
    has_default = {f.name for f in fields if f.default is not None or f.experiment_default_values}
    fed = [field for field in fields if field.name in named or field.name not in has_default]
    # A link that would carry nothing is a mistake, which the mapper then explains.
    return fed or fields


def _with_fields(port: Port, fields: list[Attribute]) -> Port:
    """Return a copy of the port with only these fields, and no constraints."""
    return port.model_copy(
        update={"attributes": tuple(fields), "inner_constraints": (), "outer_constraints": ()}
    )
