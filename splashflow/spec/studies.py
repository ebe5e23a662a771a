"""Check a <study> element against the table of studies."""

import shlex
from collections.abc import Collection
from typing import Any

from splashflow.errors import invalid, suggest
from splashflow.options.studies import EML_STUDIES
from splashflow.spec.eml import Study


def options_of(study: Study) -> dict[str, Any]:
    """Return the attributes that the element sets, as keywords of its study's function."""
    options = {name: value for name, value in study.meaning().items() if name != "type"}
    # A calibration reads these from the element, which knows their files and lines.
    if study.type == "calibrate":
        for name in ("observed", "against", "noise", "by", "comparisons"):
            options.pop(name, None)
    if study.factor_table:
        options["factor_table"] = study.resolve(study.factor_table)
    return options


def named_responses(text: str, responses: Collection[str]) -> list[str]:
    """Return the one response that a text names, or else its words, which may be in quotes."""
    if text in responses:
        return [text]
    try:
        return shlex.split(text)
    except ValueError:
        return [text]


def check_study(study: Study, responses: Collection[str]) -> None:
    """Raise InputError unless the element's attributes suit its type and the workflow."""
    declared = EML_STUDIES[study.type]
    given = options_of(study)
    if study.comparisons and study.type != "calibrate":
        raise invalid(f"a {study.type} study has no <compare>", "remove it")
    if study.type == "calibrate" and not (study.comparisons or (study.observed and study.against)):
        remedy = 'give it observed="DATA.sadl" and against="ACTOR.PORT", or a <compare>'
        raise invalid("a calibrate study needs its observations", remedy)
    for name in given:
        if name not in declared.attributes:
            raise invalid(f"a {study.type} study has no {name}", "remove it")
    if study.method and study.method not in declared.methods:
        message = f'a {study.type} study has no method "{study.method}"'
        raise invalid(message, f"use one of: {', '.join(declared.methods)}")
    named = [study.response] if study.response else []
    if study.response and declared.options["response"].kind == "texts":
        named = named_responses(study.response, responses)
    for response in [*named, *filter(None, [study.maximize])]:
        if response not in responses:
            raise invalid(f'there is no response "{response}"', suggest(response, responses))
    for name, option in declared.options.items():
        if option.required and name not in given:
            description = option.help[0].lower() + option.help[1:].rstrip(".")
            raise invalid(f"a {study.type} study needs its {name}", f"give {description}")
