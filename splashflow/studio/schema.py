"""The spec models as descriptions of forms, which frontend/src/forms/ draws.

A field that is added to a model gets a control with no change here or in the page.
"""

import functools
import shlex
from dataclasses import asdict, dataclass, replace
from typing import Any

from splashflow.options.option import Option
from splashflow.options.studies import StudyType
from splashflow.spec.element import Element, Slot, slots
from splashflow.spec.eml import Study
from splashflow.spec.reader import ROOTS
from splashflow.studio import wording

_MOST_FIELDS_OF_A_SMALL_MODEL = 5


@dataclass(frozen=True)
class Control:
    """How a form asks for one field. It is `Slot` in frontend/src/forms/schema.ts."""

    field: str
    name: str
    """The name of its XML attribute or element."""
    label: str
    place: str = "attribute"
    within: str | None = None
    model: str | None = None
    """The model of its values, if they are elements with forms of their own."""
    many: bool = False
    required: bool = False
    is_main: bool = True
    """Whether it is shown even while it is not set."""
    placeholder: str = ""
    default: str | None = None
    choices: tuple[tuple[str, str], ...] = ()
    """Each value with its words."""
    suggests: str = ""
    hint: str = ""
    method: str | None = None
    """The only method of its study that it is for."""


@functools.cache
def models() -> dict[str, type[Element]]:
    """Return every model that a file can hold, by a name that is its own."""
    found: list[type[Element]] = list(ROOTS.values())
    for model in found:  # the list grows as nested models are met
        nested = dict.fromkeys(slot.type for slot in slots(model) if slot.nested)
        found += [kind for kind in nested if kind not in found]
    return {model_name(model): model for model in found}


def model_name(model: type[Element]) -> str:
    """Return a model's name with its module's, as in sadl.Port. Two modules may use one name."""
    return f"{model.__module__.rpartition('.')[2]}.{model.__name__}"


def schema() -> dict[str, Any]:
    """Return the controls of every model, by the model's name."""
    return {name: list(map(asdict, controls(model))) for name, model in models().items()}


@functools.cache
def controls(model: type[Element]) -> list[Control]:
    """Return a control for each of a model's fields, with the main ones first."""
    listed = [_control(model, slot) for slot in slots(model) if slot.field != "format_version"]
    main = wording.MAIN.get(model.__name__)
    if main is None:
        is_small = len(listed) <= _MOST_FIELDS_OF_A_SMALL_MODEL
        main = tuple(control.field for control in listed if is_small or control.required)
    listed.sort(key=lambda each: main.index(each.field) if each.field in main else len(main))
    return [replace(control, is_main=control.field in main) for control in listed]


def _words(model: type[Element], field: str) -> wording.Words:
    for key in (*(f"{base.__name__}.{field}" for base in model.__mro__), field):
        if key in wording.FIELDS:
            return wording.FIELDS[key]
    return wording.Words(field.replace("_", " ").capitalize())


def _control(model: type[Element], slot: Slot) -> Control:
    words = _words(model, slot.field)
    texts = wording.CHOICES.get(slot.field, {})
    if slot.type is bool:
        choices: tuple[tuple[str, str], ...] = (("true", "yes"), ("false", "no"))
    else:
        choices = tuple((choice, texts.get(choice, choice)) for choice in slot.choices)
    default = None
    if not (slot.required or slot.nested):
        default = _as_text(model.model_fields[slot.field].default)
    return Control(
        field=slot.field,
        name=slot.name,
        label=words.label,
        place=slot.place,
        within=slot.within,
        model=model_name(slot.type) if slot.nested else None,
        many=slot.many,
        required=slot.required,
        placeholder=words.placeholder or dict(choices).get(default or "", default or ""),
        default=default,
        choices=choices,
        suggests=words.suggests,
        hint=(slot.type.__doc__ or "") if slot.nested else "",
    )


def _as_text(value: object) -> str | None:
    if isinstance(value, tuple):
        return shlex.join(map(str, value)) or None
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else str(value).removesuffix(".0")


def study_controls(study: StudyType) -> list[Control]:
    """Return a control for each attribute or child of one type of <study>."""
    of_element = {control.field: control for control in controls(Study)}
    listed = []
    if study.methods:
        default, text = next(iter(study.methods.items()))
        choices = tuple(study.methods.items())
        listed.append(
            Control(
                "method", "method", "Method", placeholder=text, default=default, choices=choices
            )
        )
    for name, option in study.options.items():
        if option.form:
            control = option_control(name, option, of_element.get(name))
            listed.append(_for_one_method(control, study))
    # A child of <study> belongs to those studies that have its required fields as options.
    for control in of_element.values():
        parts = controls(models()[control.model]) if control.model else []
        required = {part.field for part in parts if part.required}
        if required and required <= study.options.keys():
            listed.append(replace(control, is_main=False))
    return listed


def _for_one_method(control: Control, study: StudyType) -> Control:
    """Tie a control to a method if its help begins as "For bifurcation: " does."""
    for method in study.methods:
        if control.hint.startswith(prefix := f"For {method}: "):
            label = control.label.removeprefix(prefix)
            return replace(control, method=method, label=label[0].upper() + label[1:])
    return control


def option_control(name: str, option: Option, of_element: Control | None = None) -> Control:
    """Return the control for a study's option. `of_element` is that of its place in <study>."""
    words = _words(Study, name)
    control = of_element or Control(name, name, words.label, suggests=words.suggests)
    explanation, _, default = option.help.partition("  [default: ")
    control = replace(
        control,
        is_main=True,
        required=option.required,
        many=control.many or (option.kind == "texts" and bool(control.suggests)),
        placeholder=default.removesuffix("]"),
        default=None,
        choices=tuple((choice, choice) for choice in option.choices),
        hint=explanation,
    )
    if option.kind == "switch":
        control = replace(control, choices=(("true", "yes"), ("false", "no")))
    if option.form is None:
        return control
    control = replace(
        control, label=option.form.label, placeholder=option.form.placeholder or control.placeholder
    )
    if option.kind == "switch":
        choices = (("true", option.form.when_set),)
        control = replace(control, choices=choices, placeholder=option.form.placeholder or "no")
    return control
