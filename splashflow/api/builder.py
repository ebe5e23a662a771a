"""A workflow from plain Python functions and SADL files, with no XML to write."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from splashflow.errors import Location, invalid, suggest
from splashflow.options.run import PathLike as PathLike
from splashflow.plan import classes
from splashflow.plan.settings import as_text
from splashflow.plan.uncertainty import uncertain_element
from splashflow.spec import eml, sadl, workflow
from splashflow.spec.building import build_element
from splashflow.spec.element import Element, loose
from splashflow.spec.rules import FieldRule, MeasurementMethod, Rules

if TYPE_CHECKING:
    import networkx as nx

E = TypeVar("E", bound=Element)


_PARAMETER_PORT = "its parameters"
"""This name is hashed into stream keys, so changing it would rerun stored results."""
_DATATYPES = {"bool": "boolean", "int": "integer", "float": "double", "str": "string"}


@dataclass(frozen=True)
class Field:
    """A column of a function's input or output.

    A `tick`, such as "15 minute", makes this the time field of a regular series.
    """

    name: str
    unit: str | None = None
    datatype: sadl.Datatype = "double"
    measurement_method: MeasurementMethod = "instant"
    tick: str | None = None
    stamp: str | None = None


PortDescription = Sequence[Field] | PathLike | None
"""A port's fields, or a SADL file that gives them."""


class Workflow:
    """Add actors, links and responses, and pass it to `splashflow.run`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._members: list[workflow.Member] = []
        self._loops: list[workflow.Loop] = []
        self._loop_of: dict[str, tuple[str, Location]] = {}
        """The loop of each actor that is in one, and the line that put it there."""
        self._links: list[workflow.Link] = []
        self._responses: list[workflow.Response] = []
        self._series: list[workflow.Series] = []
        self._factors: list[eml.Factor] = []
        self._conditions: list[eml.Condition] = []
        self._uncertain: list[eml.Uncertain] = []
        self._correlations: list[eml.Correlation] = []

    def sadl(self, path: PathLike, name: str | None = None) -> str:
        """Add the actor that a SADL file describes. Returns its name, by default the file's."""
        file = Path(path).resolve()
        self._members.append(make(workflow.Member, name=name or file.stem, sadl=str(file)))
        return self._members[-1].name

    def registered(self, ref: str, version: str | None = None, name: str | None = None) -> str:
        """Add an actor or a whole workflow from the repository. Returns its name, by default `ref`."""
        self._members.append(make(workflow.Member, name=name or ref, ref=ref, version=version))
        return self._members[-1].name

    def function(
        self,
        function: Callable[..., Any],
        name: str | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        inputs: Mapping[str, PortDescription] | None = None,
        outputs: Mapping[str, PortDescription] | Sequence[str] = ("result",),
        deterministic: bool = False,
        depends: Iterable[PathLike] = (),
        timeout: float | None = None,
        vectorised: bool = False,
        cores: int | None = None,
        concurrency: int | None = None,
    ) -> str:
        """Add a function as a model. Returns its name, by default the function's.

        An argument named `seed` gets the seed. One with a default, or a value in `parameters`, is
        a parameter. Any other is an input: a number if it is annotated as one, and otherwise a
        mapping of column name to array. A port is described by Fields or by a SADL file.
        With `**keywords` it takes all of `parameters`, which suits a model that has hundreds.

        It may also be a callable object, or a class with Mesa's conventions. A class is stepped as
        often as the parameter `steps` says.
        """
        if not callable(function):
            remedy = "give its class, a method of it, or a function that makes and runs it"
            raise invalid(
                f"{type(function).__name__} objects cannot be called", remedy, _callers_line()
            )
        name = name or getattr(function, "__name__", "model")
        execution = make(
            sadl.Execution,
            python=make(sadl.Python, function=name, live=function, vectorised=vectorised),
            depends=tuple(make(sadl.Depends, path=str(Path(p).resolve())) for p in depends),
            cores=cores,
            concurrency=concurrency,
            timeout=None if timeout is None else str(timeout),
        )
        if not isinstance(outputs, Mapping):
            outputs = dict.fromkeys([outputs] if isinstance(outputs, str) else outputs)
        actor = make(
            sadl.Actor,
            name=name,
            actor_type="model",
            simulation_type="deterministic" if deterministic else "stochastic",
            execution=execution,
            inputs=_input_ports(function, parameters or {}, inputs or {}),
            outputs=tuple(_port(port, described) for port, described in outputs.items()),
        )
        self._members.append(make(workflow.Member, name=name, built=actor))
        return name

    def link(
        self,
        source: str,
        target: str,
        fields: Mapping[str, str] | None = None,
        methods: Mapping[str, str] | None = None,
        *,
        lag: int | None = None,
        initial: str | float | None = None,
        slice: str | None = None,
        **policies: str,
    ) -> None:
        """Link `actor.output` to `actor.input`. An actor with one such port can go without it.

        `fields` maps target fields to source fields, and `methods` to their alignment methods.
        The policies are a link's attributes, such as `partial`, `boundary`, `gaps` and `taml`.
        `lag`, `initial` and `slice` are for links into the actors of a loop.
        """
        rules = dict(make_rules(fields or {}, methods or {}, **policies))
        first = None if initial is None else as_text(initial)
        ends = make(
            workflow.Link, source=source, target=target, lag=lag, initial=first, slice=slice
        )
        self._links.append(ends.model_copy(update=rules))

    def loop(
        self,
        name: str,
        actors: Sequence[str],
        *,
        periods: int = 1,
        checkpoint: int = 10,
        start: str | float | None = None,
        step: str | float | None = None,
        until: tuple[str, str] | None = None,
        tolerance: float | None = None,
        abs_tolerance: float | None = None,
        relaxation: float | None = None,
        max_iterations: int | None = None,
    ) -> None:
        """Run these actors once in each period, so that links with a `lag` can feed back.

        `until` is an output and a condition on its rows, which ends the loop early. The last four
        keywords are the attributes of <converge>, for links with a lag of 0.
        """
        at = _callers_line()
        for actor in [actors] if isinstance(actors, str) else actors:
            if actor in self._loop_of:
                message = f"{actor} is in the loop {self._loop_of[actor][0]} already"
                raise invalid(message, "put an actor in one loop only", at)
            self._loop_of[actor] = name, at
        if until is not None and (isinstance(until, str) or len(until) != 2):
            remedy = 'write it as in until=("lake.state", "level < 0")'
            raise invalid("until is an output and a condition", remedy, at)
        limits = {"tolerance": tolerance, "abs_tolerance": abs_tolerance}
        limits |= {"relaxation": relaxation, "max_iterations": max_iterations}
        given = {key: value for key, value in limits.items() if value is not None}
        self._loops.append(
            make(
                workflow.Loop,
                name=name,
                periods=periods,
                checkpoint=checkpoint,
                start=None if start is None else as_text(start),
                step=None if step is None else as_text(step),
                converge=make(workflow.Converge, **given) if given else None,
                until=make(workflow.Until, source=until[0], where=until[1]) if until else None,
            )
        )

    def response(
        self,
        name: str,
        source: str = "",
        field: str | None = None,
        *,
        unit: str | None = None,
        reduce: workflow.Reduction | Callable[[dict[str, Any]], float] | None = None,
        quantile: float | None = None,
        where: str | None = None,
        expression: str | None = None,
        ratio: str | Sequence[str] | None = None,
        undefined: str | None = None,
        statistic: str | None = None,
        level: float | None = None,
        above: float | None = None,
        below: float | None = None,
    ) -> None:
        """Take one number for each replication, from `actor.output` or from other responses.

        The keywords are the attributes of <response>. `reduce` works within a replication, and
        `statistic` across them.
        """
        if ratio is not None and not isinstance(ratio, str):
            ratio = shlex.join(ratio)
        reduction = {"function": name, "live": reduce} if callable(reduce) else {"reduce": reduce}
        parts = {"field": field, "unit": unit, "quantile": quantile, "where": where}
        parts |= {"expression": expression, "ratio": ratio, "undefined": undefined}
        parts |= {"statistic": statistic, "level": level, "above": above, "below": below}
        self._responses.append(
            make(workflow.Response, name=name, source=source, **parts, **reduction)
        )

    def series(
        self,
        name: str,
        source: str,
        field: str | None = None,
        *,
        unit: str | None = None,
        quantiles: Sequence[float] = workflow.USUAL_QUANTILES,
        time: str | None = None,
        by: str | Sequence[str] = (),
        where: str | None = None,
        undefined: str | None = None,
    ) -> None:
        """Estimate the mean and quantiles of a field of `actor.output` at each time.

        The keywords are the attributes of <series>. The estimates go to series.csv.
        """
        keys = [by] if isinstance(by, str) else by
        parts = {"field": field, "unit": unit, "time": time, "where": where, "undefined": undefined}
        self._series.append(
            make(workflow.Series, name=name, source=source, quantiles=quantiles, by=keys, **parts)
        )

    def vary(self, factor: str, levels: Iterable[Any]) -> None:
        """Add a factor to a full-factorial design."""
        values = tuple(f'"{as_text(level)}"' for level in levels)
        self._factors.append(make(eml.Factor, name=factor, values=values))

    def condition(self, factors: Mapping[str, Any], replications: int | None = None) -> None:
        """List one condition, in place of a design."""
        levels = tuple(make(eml.Level, name=k, value=f'"{as_text(v)}"') for k, v in factors.items())
        self._conditions.append(make(eml.Condition, levels=levels, replication=replications))

    def uncertain(self, name: str, distribution: str) -> None:
        """Draw a parameter afresh in each replication, from a distribution such as "normal(5, 1)"."""
        self._uncertain.append(uncertain_element(_callers_line(), name, distribution))

    def correlate(self, first: str, second: str, rank: float) -> None:
        """Give two uncertain parameters a rank correlation."""
        self._correlations.append(make(eml.Correlation, between=(first, second), rank=rank))

    def to_networkx(self) -> "nx.MultiDiGraph[str]":
        """Check the workflow, and return it as a graph of its actors, with an edge for each link.

        A node has the attributes `kind`, `stochastic`, `loop` and `responses`. An edge has
        `output`, `input`, `steps`, `lag` and `initial`, which is true if it only starts a loop.
        """
        from splashflow.plan.network import checked_network

        return checked_network(self._spec())

    def _members_in_loops(self) -> tuple[workflow.Member, ...]:
        names = [member.name for member in self._members]
        for actor, (_, at) in self._loop_of.items():
            if actor not in names:
                raise invalid(f'there is no actor "{actor}"', suggest(actor, names), at)
        loops = {actor: loop for actor, (loop, _) in self._loop_of.items()}
        return tuple(m.model_copy(update={"loop": loops.get(m.name)}) for m in self._members)

    def _repr_html_(self) -> str:
        from splashflow.report.documents import workflow_html

        return workflow_html(self._spec())

    def _spec(self) -> workflow.Workflow:
        if self._factors and self._conditions:
            raise invalid("a workflow has vary() or condition(), not both", "keep one of them")
        return workflow.Workflow(
            name=self.name,
            loops=tuple(self._loops),
            members=self._members_in_loops(),
            links=tuple(self._links),
            responses=tuple(self._responses),
            series=tuple(self._series),
            eml=eml.Eml(
                factors=tuple(self._factors),
                conditions=tuple(self._conditions),
                uncertain=tuple(self._uncertain),
                correlations=tuple(self._correlations),
            ),
        )


def make_rules(
    fields: Mapping[str, str], methods: Mapping[str, str], **policies: str | None
) -> Rules:
    """Return a link's rules, from its field names, alignment methods and policies."""
    chosen = {name: loose(method).replace("-", "_") for name, method in methods.items()}
    rules = tuple(
        make(FieldRule, name=name, source=fields.get(name), method=chosen.get(name))
        for name in {**fields, **methods}
    )
    return make(Rules, field_rules=rules, **policies)


def make(model: type[E], **values: Any) -> E:
    """Return an element that knows the line of the user's script, for its errors."""
    return build_element(model, _callers_line(), **values)


def _callers_line() -> Location:
    """Return the line that called into this package, if it is in a user's script."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("splashflow.api"):
        frame = frame.f_back
    script = Path(frame.f_code.co_filename)
    if frame.f_globals.get("__name__", "").startswith("splashflow.") or not script.is_file():
        return Location()
    return Location(script.resolve(), frame.f_lineno, from_python=True)


def _input_ports(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    inputs: Mapping[str, PortDescription],
) -> tuple[sadl.Port, ...]:
    """Return a port for the function's seed and parameters, and one for each other argument."""
    arguments = {
        name: argument
        for name, argument in inspect.signature(function).parameters.items()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    }
    if _takes_any_keyword(function):
        further = [name for name in parameters if name not in arguments]
        arguments |= dict.fromkeys(further, inspect.Parameter("_", inspect.Parameter.KEYWORD_ONLY))
    seed_name = "seed"
    if classes.is_model_class(function):
        seed_name, arguments = classes.arguments(function, arguments, parameters)
    for name in {**parameters, **inputs}:
        if name not in arguments:
            raise invalid(f'the function has no argument "{name}"', suggest(name, arguments))
    fields, ports = [], []
    for name, argument in arguments.items():
        value = parameters.get(name, argument.default)
        annotated = _DATATYPES.get(
            getattr(argument.annotation, "__name__", str(argument.annotation))
        )
        if name == seed_name:
            fields.append(make(sadl.Attribute, name=name, datatype="integer", random_seed=True))
        elif name in inputs or value is argument.empty:
            port = _port(name, inputs.get(name))
            ports.append(port.model_copy(update={"scalar": annotated is not None}))
        elif datatype := _datatype(value, annotated):
            fields.append(
                make(sadl.Attribute, name=name, datatype=datatype, default=as_text(value))
            )
        elif name in parameters:
            remedy = "give a number, text, datetime or Path, or bind it with functools.partial"
            raise invalid(f'the parameter "{name}" cannot be {value!r}', remedy)
    if fields:
        parameter_port = make(
            sadl.Port, name=_PARAMETER_PORT, data_type="command_line", attributes=tuple(fields)
        )
        ports.insert(0, parameter_port)
    return tuple(ports)


def _takes_any_keyword(function: Callable[..., Any]) -> bool:
    arguments = inspect.signature(function).parameters.values()
    is_function = not classes.is_model_class(function)
    return is_function and any(argument.kind == argument.VAR_KEYWORD for argument in arguments)


def _datatype(value: Any, annotated: str | None) -> str | None:
    """Return the datatype of a parameter with this value, or None if it cannot be a parameter."""
    if isinstance(value, os.PathLike):
        return "file"
    if isinstance(value, datetime):
        return "datetime"
    if isinstance(value, np.generic):
        value = value.item()
    if type(value).__name__ not in _DATATYPES:
        return None
    return annotated or _DATATYPES[type(value).__name__]


def _port(name: str, described: PortDescription) -> sadl.Port:
    if isinstance(described, str | os.PathLike):
        return make(sadl.Port, name=name, sadl=str(Path(described).resolve()))
    parts = ("name", "unit", "datatype", "measurement_method")
    fields = described or ()
    attributes = (make(sadl.Attribute, **{p: getattr(f, p) for p in parts}) for f in fields)
    time = next((_time(field) for field in fields if field.tick), None)
    return make(sadl.Port, name=name, attributes=tuple(attributes), time=time)


def _time(field: Field) -> sadl.Time:
    *value, unit = (field.tick or "").split()
    return make(
        sadl.Time, field=field.name, value=" ".join(value) or 1, unit=unit, stamp=field.stamp
    )
