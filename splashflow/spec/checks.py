"""Check the rules of SADL that relate one part of an actor to another."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Protocol

from splashflow.errors import Location, Problems, invalid, suggest
from splashflow.spec import duration, slices
from splashflow.spec.element import slots
from splashflow.spec.rules import Rules
from splashflow.spec.sadl import Actor, Attribute, Execution, Layout, Match, Port, Time

PIPE_FILES = {"stdin": "model.stdin", "stdout": "model.stdout", "stderr": "model.stderr"}
"""The files in a run's folder that hold the model's standard input, output and error."""

_DATA_PARTS = {slot.field for slot in slots(Layout)} - {"units"}
_RULE_PARTS = {slot.field for slot in slots(Rules)} - {"units"}
# The fields that each type of actor must leave unset.
_FORBIDDEN_PARTS = {
    "model": _DATA_PARTS | _RULE_PARTS,
    "mapper": _DATA_PARTS,
    "data": {"execution", "inputs", "outputs", "simulation_type", "statistics", "random"}
    | _RULE_PARTS,
}


class _HasName(Protocol):
    """An element with a name, and a place for errors to point to."""

    @property
    def name(self) -> str: ...
    @property
    def at(self) -> Location: ...


def check_unique(items: Iterable[_HasName], kind: str, problems: Problems) -> None:
    """Report empty and repeated names. `kind` is what a message calls an item."""
    seen = set()
    for item in items:
        if not item.name.strip():
            problems.error(item.at, f"this {kind} has an empty name", "give it one")
        if item.name in seen:
            problems.error(item.at, f'there is a second {kind} named "{item.name}"', "rename one")
        seen.add(item.name)


def check_actor(actor: Actor, problems: Problems) -> None:
    """Report every problem within an actor whose files have been loaded."""
    for slot in slots(Actor):
        if slot.field in _FORBIDDEN_PARTS[actor.actor_type] and slot.field in _stated(actor):
            message = f"a {actor.actor_type} actor has no use for {slot.within or slot.name}"
            problems.error(actor.at, message, "remove it, or move it to where it belongs")
    for layout in (actor, *actor.inputs, *actor.outputs):
        _check_layout(layout, problems)
    check_unique(actor.inputs, "input", problems)
    check_unique(actor.outputs, "output", problems)
    if actor.execution:
        _check_execution(actor.execution, problems)
        _check_seeds(actor, problems)
        if actor.execution.commands:
            _check_port_files(actor, problems)
        if any(getattr(actor, part) for part in _RULE_PARTS):
            problems.error(actor.at, "a mapper has rules or an <execution>, not both", "keep one")
    elif actor.actor_type == "model":
        remedy = "add <execution> with a <command> or <python function>"
        problems.error(actor.at, f'model "{actor.name}" does not say how to run it', remedy)
    elif actor.actor_type == "mapper" and not (actor.inputs and actor.outputs):
        problems.error(actor.at, "a mapper needs ports", "give it an <input> and an <output>")


def _stated(actor: Actor) -> set[str]:
    """Return the names of the fields that differ from their defaults."""
    fields = Actor.model_fields
    return {name for name, info in fields.items() if getattr(actor, name) != info.default}


def _check_layout(layout: Layout, problems: Problems) -> None:
    check_unique(layout.attributes, "attribute", problems)
    for attribute in layout.attributes:
        with problems.catching(attribute.at):
            _check_attribute(attribute)
    if layout.time:
        with problems.catching(layout.time.at):
            check_time(layout.time, layout)
    if layout.slices:
        with problems.catching(layout.slices.at):
            slices.check(layout.slices, layout)
    space = layout.space
    if space and space.field not in layout.fields:
        problems.error(
            space.at, f'there is no attribute "{space.field}"', suggest(space.field, layout.fields)
        )
    elif space and layout.time and space.field not in layout.time.by:
        problems.error(
            space.at, "each region has a series of its own", f'add by="{space.field}" to <time>'
        )
    if layout.data and layout.data.location and layout.data.command:
        problems.error(layout.data.at, "data has a <location> or a <command>", "keep only one")


def _check_attribute(attribute: Attribute) -> None:
    name, low, high = attribute.name, attribute.min, attribute.max
    if not attribute.numeric and (low is not None or high is not None):
        raise invalid(f'"{name}" is not a number, so it has no min or max', "remove them")
    if low is not None and high is not None and low > high:
        raise invalid(f'"{name}" has min above max', "swap them")
    if not attribute.numeric and attribute.measurement_method != "instant":
        message = f'"{name}" is not a number, so it cannot be {attribute.measurement_method}'
        raise invalid(message, "remove measurement_method")
    if attribute.timezone is not None:
        duration.zone(attribute.timezone)
    if attribute.random_seed and attribute.datatype != "integer":
        raise invalid(f'the seed "{name}" must be an integer', 'set datatype="integer"')
    _check_dates(attribute)
    _check_quantity(attribute)


def _check_dates(attribute: Attribute) -> None:
    name = attribute.name
    if (
        attribute.parts or attribute.first_year or attribute.in_year
    ) and attribute.datatype != "datetime":
        raise invalid(
            f'"{name}" is no date, so it has no parts or first_year or in_year',
            'set datatype="datetime"',
        )
    if name in attribute.parts:
        raise invalid(f'"{name}" cannot be one of its own parts', "give the attribute another name")
    if attribute.calendar != "standard" and attribute.timezone:
        raise invalid(f"the {attribute.calendar} calendar has no time zones", "remove timezone")


def _check_quantity(attribute: Attribute) -> None:
    name, kind = attribute.name, attribute.measurement_method
    if attribute.cycle and (not attribute.numeric or kind == "total"):
        raise invalid(f'"{name}" is no angle and no counter, so it has no cycle', "remove it")
    if attribute.resets and kind != "cumulative":
        raise invalid(f'"{name}" resets, so it is a counter', 'set measurement_method="cumulative"')
    if attribute.resets and attribute.cycle:
        raise invalid(f'"{name}" either resets or rolls over', "keep one of resets and cycle")


def check_time(time: Time, layout: Layout) -> None:
    """Refuse a <time> that does not fit its layout's fields."""
    for name in (time.field, *time.by):
        if name not in layout.fields:
            raise invalid(f'there is no attribute "{name}"', suggest(name, layout.fields))
    stamps = layout.fields[time.field]
    if stamps.datatype != "datetime" and not stamps.numeric:
        raise invalid(
            f'the time field "{stamps.name}" is a {stamps.datatype}',
            "make it a datetime, or if it names parts of a day or year, use <slices> in place of <time>",
        )
    if time.stamp == "middle" and time.observations != "regular":
        raise invalid("an irregular series has no tick to be in the middle of", "make it regular")
    _check_time_units(time, stamps)


def _check_time_units(time: Time, stamps: Attribute) -> None:
    """Refuse a tick, an epoch and a time field whose units do not fit together."""
    unit = duration.time_unit(time.unit)
    dated = stamps.datatype == "datetime"
    if time.epoch and (dated or not (unit or duration.time_unit(stamps.unit))):
        raise invalid(
            "an epoch is for numbers that have a unit of time", "remove it, or give the unit"
        )
    counts_steps = not dated and (time.unit or "tick").removesuffix("s") in ("tick", "step")
    if unit is None and not counts_steps and (time.unit or time.observations == "regular"):
        remedy = suggest(time.unit or "", duration.SECONDS)
        raise invalid(f'"{time.unit or ""}" is not a unit of time', remedy)
    if not dated and stamps.unit and stamps.unit != time.unit:
        stamp_unit = duration.time_unit(stamps.unit)
        if stamp_unit is None or (unit is None and time.observations == "regular"):
            message = f'the time field is in "{stamps.unit}" and the tick in "{time.unit or ""}"'
            raise invalid(message, "give both a unit of time")
    if (
        (dated or time.epoch)
        and unit in duration.MONTHS
        and (time.value * duration.MONTHS[unit]) % 1
    ):
        raise invalid("a calendar tick must be a whole number of months", "give it in days")


def _check_execution(execution: Execution, problems: Problems) -> None:
    if sum(map(bool, (execution.commands, execution.python, execution.fmu))) != 1:
        remedy = "give one or more <command>, one <python function>, or one <fmu>"
        problems.error(
            execution.at, "<execution> must hold commands or a function or an FMU", remedy
        )
    if execution.warm and execution.python:
        problems.warn(execution.at, "a function needs no warm start", "leave out warm")
    for limit in (execution.timeout, execution.wait):
        if limit is not None:
            with problems.catching(execution.at):
                duration.seconds(limit)
    for depends in execution.depends:
        if (depends.path is None) == (depends.package is None):
            problems.error(depends.at, "<depends> names a path or a package", "give exactly one")
    for env in execution.env:
        if not env.name or "=" in env.name:
            problems.error(env.at, f'"{env.name}" cannot name a variable', "leave out the =")
    if success := execution.success:
        if execution.python:
            problems.error(success.at, "<success> is for commands", "raise an exception instead")
        for match in (*success.require, *success.forbid):
            with problems.catching(match.at):
                _check_match(match)


def _check_match(match: Match) -> None:
    compile_pattern(match.pattern)
    if (match.filepath is None) == (match.stream is None):
        raise invalid("a success rule looks in a filepath or a stream", "give exactly one")
    if match.filepath is not None:
        _check_filepath(match.filepath)


def _check_seeds(actor: Actor, problems: Problems) -> None:
    for port in actor.inputs:
        seeds = [field for field in port.attributes if field.random_seed]
        for seed in seeds:
            if not actor.stochastic:
                message = f'"{actor.name}" is deterministic, but takes the seed "{seed.name}"'
                problems.error(actor.at, message, 'set simulation_type="stochastic"')
            if actor.random and not actor.random.seedable:
                message = f'"{actor.name}" takes the seed "{seed.name}", so it is seedable'
                problems.error(actor.random.at, message, "remove one of the two")
            if port.data_type == "dataset":
                remedy = 'set data_type="parameters" or "command_line" on its port'
                problems.error(seed.at, "a dataset cannot carry a seed", remedy)


def _check_port_files(actor: Actor, problems: Problems) -> None:
    """Report the ports of a command that have no file or pipe, and inputs that share one."""
    for ports, pipe in ((actor.inputs, "stdin"), (actor.outputs, "stdout")):
        used_files: set[str] = set()
        for port in ports:
            if port.data_type == "command_line" and pipe == "stdin":
                continue
            with problems.catching(port.at):
                _check_file_or_pipe(port, pipe)
                if pipe == "stdin" and file_of(port) in used_files:
                    raise invalid(f"two ports use {port.filepath or pipe}", "give each its own")
                used_files.add(file_of(port))


def _check_file_or_pipe(port: Port, pipe: str) -> None:
    if (port.filepath is None) == (port.stream is None) or port.stream not in (None, pipe):
        remedy = f'give it either filepath="..." or stream="{pipe}"'
        raise invalid(f'port "{port.name}" does not say where the model has it', remedy)
    if port.filepath is not None:
        _check_filepath(port.filepath)


def _check_filepath(filepath: str) -> None:
    """Refuse a path that leaves the run's folder, or that is reserved for a pipe."""
    path = PurePosixPath(filepath)
    outside = path.is_absolute() or ".." in path.parts or not path.parts
    if outside or path.parts[0] in ("EXEC_DIR", "METADATA_DIR"):
        message = f'filepath "{filepath}" is not inside the run\'s folder'
        raise invalid(message, "use a relative path without ..")
    if str(path) in PIPE_FILES.values():
        raise invalid(f'"{filepath}" is where a stream is kept', "use stream=, or another name")


def file_of(port: Port) -> str:
    """Return the path of a port's file, relative to the run's folder."""
    return PIPE_FILES[port.stream] if port.stream else str(PurePosixPath(port.filepath or ""))


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Compile a user's regular expression, in which ^ and $ match at every line."""
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        message = f'"{pattern}" is not a regular expression: {error}'
        raise invalid(message, "put a backslash before special characters") from None
