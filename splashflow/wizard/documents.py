"""A draft and the user's answers, as commented SADL and a workflow."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

from splashflow.errors import invalid, suggest
from splashflow.plan.graph import RESERVED_COLUMNS
from splashflow.spec import eml, sadl, workflow
from splashflow.spec.reader import choose
from splashflow.spec.rules import MeasurementMethod
from splashflow.spec.sadl import Attribute, Layout, Port
from splashflow.spec.writer import to_xml
from splashflow.wizard.draft import Draft, unused

L = TypeVar("L", bound=Layout)

_MOST_RESPONSES = 5
_SEED_NAME = re.compile(r"(^|_)[ir]?seed$")


@dataclass(frozen=True)
class Answers:
    seed: str | None = None
    deterministic: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    responses: Sequence[str] = ()
    exit_code: int = 0
    measures: Mapping[str, str] = field(default_factory=dict)
    """The measurement_method of fields."""
    decimals: Sequence[str] = ()
    """Parameters that were given as whole numbers, and need not be."""
    stamp: str | None = None
    description: str | None = None


def likely_seed(draft: Draft) -> str | None:
    names = (p.name for p in draft.parameters if p.datatype == "integer")
    return next((name for name in names if _SEED_NAME.search(name.lower())), None)


def documents(draft: Draft, answers: Answers) -> tuple[dict[str, bytes], list[str]]:
    """The files by name, and what the user must still supply."""
    _check(draft, answers)
    seed = None if answers.deterministic else answers.seed or likely_seed(draft)
    inputs, outputs = (
        [_answered(p, answers, seed) for p in side] for side in (draft.inputs, draft.outputs)
    )
    success = sadl.Success(exit_codes=(answers.exit_code,)) if answers.exit_code else None
    actor = sadl.Actor(
        name=draft.name,
        actor_type="model",
        description=answers.description,
        simulation_type="deterministic" if answers.deterministic else "stochastic",
        execution=sadl.Execution(
            commands=(sadl.Command(text=draft.command),), env=draft.env, success=success
        ),
        inputs=tuple(inputs),
        outputs=tuple(outputs),
    )
    comments = {id(actor.execution): "It runs in a fresh folder. EXEC_DIR is this file's folder."}
    comments |= {id(port): _comment(port, port in outputs) for port in (*inputs, *outputs)}
    texts = {f"{draft.name}.sadl": to_xml(actor, comments)}
    members, links = [workflow.Member(name=draft.name, sadl=f"{draft.name}.sadl")], []
    for port in (port for port in inputs if port.name in draft.stored):
        name = unused(port.name, [member.name for member in members])
        data = (port.data or sadl.Data()).model_copy(
            update={"location": draft.relative(draft.stored[port.name])}
        )
        stored = sadl.Actor(name=name, actor_type="data", **port.parts() | {"data": data})
        texts[f"{draft.name}.{name}.sadl"] = to_xml(stored)
        members.append(workflow.Member(name=name, sadl=f"{draft.name}.{name}.sadl"))
        links.append(workflow.Link(source=name, target=f"{draft.name}.{port.name}"))
    responses = _responses(draft, answers)
    design = eml.Design(type="full-factorial", factors=tuple(answers.factors))
    whole = workflow.Workflow(
        name=draft.name,
        members=tuple(members),
        links=tuple(links),
        responses=responses,
        eml=eml.Eml(design=design) if answers.factors else None,
    )
    reduced = {
        id(r): "One number for each run: first, last, sum, mean, min or max."
        for r in responses
        if r.reduce
    }
    texts["workflow.xml"] = to_xml(whole, dict(list(reduced.items())[:1]))
    files = {name: text.encode() for name, text in texts.items()} | draft.templates
    return files, _still_needed(actor, whole, answers, seed)


def _check(draft: Draft, answers: Answers) -> None:
    parameters = [parameter.name for parameter in draft.parameters]
    fields = [name for port in (*draft.inputs, *draft.outputs) for name in port.fields]
    for names, known, kind in (
        ([*answers.factors, *filter(None, [answers.seed])], parameters, "parameter"),
        ([*answers.units, *answers.measures], fields, "field"),
        (answers.responses, [measure.name for _, measure in draft.measures], "numeric output"),
    ):
        for name in (name for name in names if name not in known):
            raise invalid(f'the model has no {kind} "{name}"', suggest(name, known))
    if answers.seed and answers.deterministic:
        raise invalid("a deterministic model takes no seed", "give only one of the two")


def dataset_document(layout: Layout, name: str, location: str, answers: Answers) -> bytes:
    for unknown in {*answers.units, *answers.measures} - layout.fields.keys():
        raise invalid(f'the data has no field "{unknown}"', suggest(unknown, layout.fields))
    parts = _answered(layout, answers, None).parts()
    parts["data"] = (layout.data or sadl.Data()).model_copy(update={"location": location})
    actor = sadl.Actor(name=name, actor_type="data", description=answers.description, **parts)
    return to_xml(actor).encode()


def _answered(port: L, answers: Answers, seed: str | None) -> L:
    def update(attribute: Attribute) -> dict[str, Any]:
        parts: dict[str, Any] = {"unit": answers.units.get(attribute.name)}
        if port.data_type == "dataset":
            measure = answers.measures.get(attribute.name, attribute.measurement_method)
            kinds = get_args(MeasurementMethod)
            return parts | {"measurement_method": choose(measure, kinds, "measurement_method")}
        if attribute.name == seed:
            return {"random_seed": True, "default": None, "datatype": "integer"}
        if attribute.name in answers.decimals:
            parts["datatype"] = "double"
        if levels := answers.factors.get(attribute.name):
            parts |= {"experiment_factor": True, "experiment_default_values": tuple(levels)}
            if attribute.datatype == "integer" and not all(
                re.fullmatch(r"[+-]?\d+", v) for v in levels
            ):
                parts["datatype"] = "double"
        return parts

    time = port.time
    if time and time.field in answers.units:
        time = time.model_copy(update={"unit": answers.units[time.field]})
    if time and answers.stamp:
        time = time.model_copy(update={"stamp": choose(answers.stamp, ("start", "end"), "stamp")})
    fields = tuple(attribute.model_copy(update=update(attribute)) for attribute in port.attributes)
    return port.model_copy(update={"attributes": fields, "time": time})


def _comment(port: Port, is_output: bool) -> str:
    if port.data_type != "dataset":
        return 'To vary one, give it experiment_default_values="1 2 3".'
    if not port.attributes:
        return "Kept as it is. Declare a format and attributes to " + (
            "take responses from it." if is_output else "convert it."
        )
    if port.time:
        return 'A field is the value at its time, unless measurement_method is "total", "average" or "cumulative".'
    return (
        "Remove the fields that you do not need."
        if is_output
        else "Written from its link for each run."
    )


def _responses(draft: Draft, answers: Answers) -> tuple[workflow.Response, ...]:
    measures = [(p, f) for p, f in draft.measures if f.name in answers.responses]
    responses: list[workflow.Response] = []
    for port, measure in measures or draft.measures[:_MOST_RESPONSES]:
        taken = [*RESERVED_COLUMNS, *(response.name for response in responses)]
        responses.append(
            workflow.Response(
                name=unused(measure.name, taken),
                source=f"{draft.name}.{port.name}",
                field=measure.name,
                reduce="mean" if port.name in draft.series else None,
            )
        )
    return tuple(responses)


def _still_needed(
    actor: sadl.Actor, whole: workflow.Workflow, answers: Answers, seed: str | None
) -> list[str]:
    ports = (*actor.inputs, *actor.outputs)
    clocks = {port.time.field: port.time for port in ports if port.time}
    bare = [
        f.name
        for p in ports
        for f in p.attributes
        if f.numeric and not (f.unit or f.random_seed or f.name in clocks)
    ]
    free = [
        f.name
        for p in actor.inputs
        if p.data_type != "dataset"
        for f in p.attributes
        if not f.random_seed
    ]
    needs = {
        f'units: add unit="..." to {_few(bare)}': bare,
        f"the unit of time: add it to the <time> of {_few(list(clocks))}": any(
            not t.unit for t in clocks.values()
        ),
        'the tick: if a parameter changes it, declare observations="irregular"': clocks
        and answers.factors,
        "a <success> rule, if it can fail and still exit 0": any(
            p.format.type == "text" for p in actor.outputs
        ),
        "what each field of a series measures: see measurement_method": clocks
        and not answers.measures,
        'the seed: mark it with random_seed="true", or set simulation_type="deterministic"': not seed
        and actor.stochastic,
        f"factors: give levels to any of {_few(free)}, and add a <design> to the workflow": free
        and not answers.factors,
        "factors: no parameter was found, so put placeholders in the command or a template": not free,
        'how to reduce several rows to one number: the workflow has reduce="mean"': any(
            r.reduce for r in whole.responses
        ),
        "a response: no number was found in its outputs, so describe one of them": not whole.responses,
    }
    return [need for need, applies in needs.items() if applies]


def _few(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
