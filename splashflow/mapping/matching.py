"""Guess which source field a target field should come from. A guess is only ever a suggestion."""

import difflib
from collections.abc import Mapping

from splashflow.errors import InputError, invalid
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.units import UnitSystem

# What a candidate scores, on top of the likeness of the two names, which is from 0 to 1.
_POSSIBLE_SCORE = 0.01
_SAME_DIMENSION_SCORE = 1.0
_SAME_MEASUREMENT_SCORE = 0.2


def unmatched_error(
    wanted: Attribute,
    target: str,
    source: str,
    offered: Mapping[str, Attribute],
    unused: list[str],
    units: UnitSystem,
) -> InputError:
    """Return the error for a target field that has no source, with the likeliest suggested.

    `target` and `source` name the two ends. `unused` are the offered fields that nothing else takes.
    """
    scores = {name: _score(offered[name], wanted, units) for name in unused}
    candidates = [name for name in scores if scores[name]]
    candidates.sort(key=lambda name: scores[name], reverse=True)
    best = candidates[0] if candidates else "..."
    remedy = f'add <field name="{wanted.name}" from="{best}"/> to the link'
    if runners_up := candidates[1:3]:
        remedy += f" (or from {' or '.join(runners_up)})"
    needed = _with_unit(f'"{wanted.name}"', wanted)
    available = ", ".join(_with_unit(name, field) for name, field in offered.items())
    return invalid(f"{target} needs {needed}; {source} has: {available}", remedy)


def paired_fields(source: Layout, target: Layout) -> dict[str, str]:
    """Map the target's time and region fields to the source's, whatever their names are."""
    roles = ((source.time, target.time), (source.space, target.space))
    return {wanted.field: given.field for given, wanted in roles if given and wanted}


def correspondences(source: Layout, target: Layout, units: UnitSystem) -> dict[str, str]:
    """Map each target field with no namesake to its likeliest source. No source is used twice."""
    paired = paired_fields(source, target)
    unused = source.fields.keys() - target.fields.keys() - set(paired.values())
    unmatched = target.fields.keys() - source.fields.keys() - paired.keys()
    scores = {
        (wanted, given): _score(source.fields[given], target.fields[wanted], units)
        for given in unused
        for wanted in unmatched
    }
    matches: dict[str, str] = {}
    for wanted, given in sorted(scores, key=lambda pair: (-scores[pair], pair)):
        if scores[wanted, given] and wanted not in matches and given not in matches.values():
            matches[wanted] = given
    return matches


def _score(given: Attribute, wanted: Attribute, units: UnitSystem) -> float:
    """Rate `given` as the source of `wanted`. It is zero if type or dimension rules it out."""
    if given.datatype != wanted.datatype and not (given.numeric and wanted.numeric):
        return 0
    have_units = bool(given.unit and wanted.unit)
    if have_units and not units.converts(given.unit or "", wanted.unit or ""):
        return 0
    likeness = difflib.SequenceMatcher(None, given.name.casefold(), wanted.name.casefold()).ratio()
    score = _POSSIBLE_SCORE + likeness
    if have_units:
        score += _SAME_DIMENSION_SCORE
    if given.measurement_method == wanted.measurement_method:
        score += _SAME_MEASUREMENT_SCORE
    return score


def _with_unit(name: str, field: Attribute) -> str:
    return f"{name} ({field.unit})" if field.unit else name
