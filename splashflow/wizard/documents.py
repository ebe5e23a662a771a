"""Write commented SADL and a workflow from a draft and the user's answers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, get_args

from splashflow.errors import invalid, suggest
from splashflow.plan.graph import RESERVED_COLUMNS
from splashflow.spec import eml, sadl, workflow
from splashflow.spec.reader import choose
from splashflow.spec.rules import MeasurementMethod
from splashflow.spec.sadl import Attribute, Layout, Port
from splashflow.spec.writer import to_xml
from splashflow.tables.inference.words import identifier, listed, unique_name
from splashflow.wizard.draft import Draft
from splashflow.wizard.fmus import fmu_comments

L = TypeVar("L", bound=Layout)

_MAX_DEFAULT_RESPONSES = 5
_STAMPS = ("start", "end", "middle")
_SEED_NAME = re.compile(r"(?i:(^|_)[ir]?seed)$|[a-z]Seed$")


@dataclass(frozen=True)
class Answers:
    """What the user says about a model or a dataset, beyond what a trial run can show."""

    seed: str | None = None
    """The parameter that takes the random seed."""
    deterministic: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each field, by the field's name."""
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The levels of each parameter that the experiment varies."""
    responses: Sequence[str] = ()
    """The output fields to take responses from. By default, the first few numbers."""
    exit_code: int = 0
    """The exit status that means success."""
    measures: Mapping[str, str] = field(default_factory=dict)
    """The measurement_method of each field, by the field's name."""
    decimals: Sequence[str] = ()
    """Parameters that were given as whole numbers, and need not be."""
    stamp: str | None = None
    """Whether a series' rows are stamped at the "start", the "end" or the "middle" of their ticks."""
    description: str | None = None


def likely_seed(draft: Draft) -> str | None:
    """Return the first integer parameter that is named like a seed, if there is one."""
    for parameter in draft.parameters:
        if parameter.datatype == "integer" and _SEED_NAME.search(parameter.name):
            return parameter.name
    return None


def documents(draft: Draft, answers: Answers) -> tuple[dict[str, bytes], list[str]]:
    """Return the files that describe a model, by name, and what the user must still supply."""
    _check_answers(draft, answers)
    seed = None
    if not answers.deterministic:
        seed = answers.seed or likely_seed(draft)
    needs = []
    if draft.fmu and not (seed or answers.deterministic):
        answers = replace(answers, deterministic=True)
        needs.append("a seed, if it is random: none was found, so it is described as deterministic")
    actor = _model_actor(draft, answers, seed)
    texts = {f"{draft.name}.sadl": _model_xml(actor)}

    # Each sample input becomes a stored dataset, linked to its port.
    members = [workflow.Member(name=draft.name, sadl=f"{draft.name}.sadl")]
    links = []
    for port in actor.inputs:
        if port.name not in draft.stored:
            continue
        name = unique_name(port.name, [member.name for member in members])
        file_name = f"{draft.name}.{name}.sadl"
        parts = _parts_with_location(port, draft.relative(draft.stored[port.name]))
        texts[file_name] = to_xml(sadl.Actor(name=name, actor_type="data", **parts))
        members.append(workflow.Member(name=name, sadl=file_name))
        links.append(workflow.Link(source=name, target=f"{draft.name}.{port.name}"))

    responses = _responses(draft, answers)
    design = eml.Design(type="full-factorial", factors=tuple(answers.factors))
    flow = workflow.Workflow(
        name=draft.name,
        members=tuple(members),
        links=tuple(links),
        responses=responses,
        eml=eml.Eml(design=design) if answers.factors else None,
    )
    reduced = [response for response in responses if response.reduce]
    comments = {}
    if reduced:
        comments[id(reduced[0])] = "One number for each run: first, last, sum, mean, min or max."
    texts["workflow.xml"] = to_xml(flow, comments)
    files = {name: text.encode() for name, text in texts.items()} | draft.templates
    return files, needs + _still_needed(actor, responses, answers, seed)


def _model_actor(draft: Draft, answers: Answers, seed: str | None) -> sadl.Actor:
    inputs = tuple(_with_answers(port, answers, seed) for port in draft.inputs)
    outputs = tuple(_with_answers(port, answers, seed) for port in draft.outputs)
    success = sadl.Success(exit_codes=(answers.exit_code,)) if answers.exit_code else None
    return sadl.Actor(
        name=draft.name,
        actor_type="model",
        description=answers.description or draft.description,
        units=draft.units,
        simulation_type="deterministic" if answers.deterministic else "stochastic",
        execution=sadl.Execution(
            commands=() if draft.fmu else (sadl.Command(text=draft.command),),
            fmu=draft.fmu,
            env=draft.env,
            success=success,
            warm=draft.warm or None,
        ),
        inputs=inputs,
        outputs=outputs,
    )


def _model_xml(actor: sadl.Actor) -> str:
    """Return a model's SADL, with a comment on its execution and on each port."""
    if actor.execution and actor.execution.fmu:
        return to_xml(actor, fmu_comments(actor))
    comments = {id(actor.execution): "It runs in a fresh folder. EXEC_DIR is this file's folder."}
    for port in (*actor.inputs, *actor.outputs):
        comments[id(port)] = _port_comment(port, is_output=port in actor.outputs)
    return to_xml(actor, comments)


def _check_answers(draft: Draft, answers: Answers) -> None:
    """Refuse answers that name what the model lacks, or that contradict each other."""
    parameters = [parameter.name for parameter in draft.parameters]
    fields = [name for port in (*draft.inputs, *draft.outputs) for name in port.fields]
    numeric_outputs = [attribute.name for _, attribute in draft.numeric_outputs]
    _check_names(answers.factors, parameters, "parameter")
    if answers.seed:
        _check_names([answers.seed], parameters, "parameter")
    _check_names([*answers.units, *answers.measures], fields, "field")
    _check_names(answers.responses, numeric_outputs, "numeric output")
    if answers.seed and answers.deterministic:
        raise invalid("a deterministic model takes no seed", "give only one of the two")


def _check_names(names: Iterable[str], known: list[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise invalid(f'the model has no {kind} "{name}"', suggest(name, known))


def dataset_document(layout: Layout, name: str, location: str, answers: Answers) -> bytes:
    """Return the SADL of a stored dataset whose data is at `location`."""
    for field_name in (*answers.units, *answers.measures):
        if field_name not in layout.fields:
            remedy = suggest(field_name, layout.fields)
            raise invalid(f'the data has no field "{field_name}"', remedy)
    parts = _parts_with_location(_with_answers(layout, answers, None), location)
    actor = sadl.Actor(name=name, actor_type="data", description=answers.description, **parts)
    return to_xml(actor).encode()


def _parts_with_location(layout: Layout, location: str) -> dict[str, Any]:
    """Return a layout as arguments for an Actor, with its data stored at `location`."""
    data = (layout.data or sadl.Data()).model_copy(update={"location": location})
    return layout.parts() | {"data": data}


def _with_answers(layout: L, answers: Answers, seed: str | None) -> L:
    """Return a port or a dataset with the user's answers applied to its time and its fields."""
    time = layout.time
    if time and time.field in answers.units:
        time = time.model_copy(update={"unit": answers.units[time.field]})
    if time and answers.stamp:
        time = time.model_copy(update={"stamp": choose(answers.stamp, _STAMPS, "stamp")})
    fields = []
    for attribute in layout.attributes:
        if layout.data_type == "dataset":
            changes = _field_changes(attribute, answers)
        else:
            changes = _parameter_changes(attribute, answers, seed)
        fields.append(attribute.model_copy(update=changes))
    return layout.model_copy(update={"attributes": tuple(fields), "time": time})


def _field_changes(attribute: Attribute, answers: Answers) -> dict[str, Any]:
    method = answers.measures.get(attribute.name, attribute.measurement_method)
    return {
        "unit": answers.units.get(attribute.name, attribute.unit),
        "measurement_method": choose(method, get_args(MeasurementMethod), "measurement_method"),
    }


def _parameter_changes(attribute: Attribute, answers: Answers, seed: str | None) -> dict[str, Any]:
    if attribute.name == seed:
        return {"random_seed": True, "default": None, "datatype": "integer"}
    changes: dict[str, Any] = {"unit": answers.units.get(attribute.name, attribute.unit)}
    if attribute.name in answers.decimals:
        changes["datatype"] = "double"
    if levels := answers.factors.get(attribute.name):
        changes |= {"experiment_factor": True, "experiment_default_values": tuple(levels)}
        are_integers = all(re.fullmatch(r"[+-]?\d+", level) for level in levels)
        if attribute.datatype == "integer" and not are_integers:
            changes["datatype"] = "double"
    return changes


def _port_comment(port: Port, is_output: bool) -> str:
    """Return the XML comment that tells the user what to do next with a port."""
    if port.data_type != "dataset":
        return 'To vary one, give it experiment_default_values="1 2 3".'
    if not port.attributes:
        purpose = "take responses from it" if is_output else "convert it"
        return f"Kept as it is. Declare a format and attributes to {purpose}."
    if port.time:
        return 'A field is the value at its time, unless measurement_method is "total", "average" or "cumulative".'
    if is_output:
        return "Remove the fields that you do not need."
    return "Written from its link for each run."


def _responses(draft: Draft, answers: Answers) -> tuple[workflow.Response, ...]:
    """Return a response for each output field that the user chose, or else for the first few."""
    chosen = [
        (port, attribute)
        for port, attribute in draft.numeric_outputs
        if attribute.name in answers.responses
    ]
    responses: list[workflow.Response] = []
    for port, attribute in chosen or draft.offered_outputs[:_MAX_DEFAULT_RESPONSES]:
        taken = [*RESERVED_COLUMNS, *(response.name for response in responses)]
        responses.append(
            workflow.Response(
                name=unique_name(_response_name(attribute.name), taken),
                source=f"{draft.name}.{port.name}",
                field=attribute.name,
                reduce="mean" if port.name in draft.series else None,
            )
        )
    return tuple(responses)


def _response_name(field_name: str) -> str:
    return field_name if field_name.isidentifier() else identifier(field_name)


def lacking_units(fields: Sequence[Attribute]) -> list[str]:
    """Return the names of the numbers that have no unit, and are not seeds or parts of a date."""
    parts = {part for attribute in fields for part in attribute.parts}
    return [
        f.name for f in fields if f.numeric and not (f.unit or f.random_seed or f.name in parts)
    ]


def _whole_parameters(actor: sadl.Actor) -> list[str]:
    """Return the parameters that were taken for integers, as their values had no decimal point."""
    if actor.execution and actor.execution.fmu:
        return []  # It declares its types.
    return [
        field.name
        for port in actor.inputs
        if port.data_type != "dataset"
        for field in port.attributes
        if field.datatype == "integer" and not field.random_seed
    ]


def _still_needed(
    actor: sadl.Actor, responses: Sequence[workflow.Response], answers: Answers, seed: str | None
) -> list[str]:
    """Return what the user must still supply or check, as a line for each."""
    ports = (*actor.inputs, *actor.outputs)
    times = {port.time.field: port.time for port in ports if port.time}
    fields = [attribute for port in ports for attribute in port.attributes]
    without_unit = [name for name in dict.fromkeys(lacking_units(fields)) if name not in times]
    possible_factors = []
    for port in actor.inputs:
        if port.data_type != "dataset":
            possible_factors += [f.name for f in port.attributes if not f.random_seed]

    needs = []
    if without_unit:
        needs.append(f'units: add unit="..." to {listed(without_unit)}')
    if whole := _whole_parameters(actor):
        needs.append(
            f"check the type of {listed(whole)}: if one may have a fraction, make it a double"
        )
    if any(not time.unit for time in times.values()):
        needs.append(f"the unit of time: add it to the <time> of {listed(list(times))}")
    if actor.execution and actor.execution.fmu:
        times = {}  # Its series is irregular, and holds values at instants.
    if times and answers.factors:
        needs.append('the tick: if a parameter changes it, declare observations="irregular"')
    if any(port.format.type == "text" for port in actor.outputs):
        needs.append("a <success> rule, if it can fail and still exit 0")
    if times and not answers.measures:
        needs.append("what each field of a series measures: see measurement_method")
    if actor.stochastic and not seed:
        needs.append(
            'the seed: mark it with random_seed="true", or set simulation_type="deterministic"'
        )
    if not possible_factors:
        needs.append(
            "factors: no parameter was found, so put placeholders in the command or a template"
        )
    elif not answers.factors:
        names = listed(possible_factors)
        needs.append(f"factors: give levels to any of {names}, and add a <design> to the workflow")
    if any(response.reduce for response in responses):
        needs.append('how to reduce several rows to one number: the workflow has reduce="mean"')
    if not responses:
        needs.append("a response: no number was found in its outputs, so describe one of them")
    return needs
