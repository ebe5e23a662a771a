"""Which source field a target field is taken from. A guess is only ever a suggestion."""

import difflib
from collections.abc import Mapping

from splashflow.errors import InputError, invalid
from splashflow.mapping.units import UnitSystem
from splashflow.spec.sadl import Attribute, Layout


def unmatched(
    wanted: Attribute,
    target: str,
    source: str,
    offered: Mapping[str, Attribute],
    free: list[str],
    units: UnitSystem,
) -> InputError:
    """`free` are the offered fields that nothing else takes."""
    scores = {name: score for name in free if (score := _score(offered[name], wanted, units))}
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True) or ["..."]
    quoted = f'"{wanted.name}"'
    return invalid(
        f"{target} needs {_titled(quoted, wanted)}; "
        f"{source} has: {', '.join(_titled(name, field) for name, field in offered.items())}",
        f'add <field name="{wanted.name}" from="{best}"/> to the link'
        + f" (or from {' or '.join(others[:2])})" * bool(others),
    )


def paired_fields(source: Layout, target: Layout) -> dict[str, str]:
    """The source of the target's time and of its region, which match whatever their names."""
    roles = ((source.time, target.time), (source.space, target.space))
    return {wanted.field: given.field for given, wanted in roles if given and wanted}


def correspondences(source: Layout, target: Layout, units: UnitSystem) -> dict[str, str]:
    """The likeliest source of each target field that has no namesake. None is used twice."""
    paired = paired_fields(source, target)
    free = source.fields.keys() - target.fields.keys() - set(paired.values())
    needy = target.fields.keys() - source.fields.keys() - paired.keys()
    scores = [
        (-_score(source.fields[s], target.fields[t], units), t, s) for s in free for t in needy
    ]
    found: dict[str, str] = {}
    for score, wanted, given in sorted(scores):
        if score and wanted not in found and given not in found.values():
            found[wanted] = given
    return found


def _score(given: Attribute, wanted: Attribute, units: UnitSystem) -> float:
    """Zero if the type or the dimension rules it out."""
    if given.datatype != wanted.datatype and not (given.numeric and wanted.numeric):
        return 0
    measured = bool(given.unit and wanted.unit)
    if measured and not units.converts(given.unit or "", wanted.unit or ""):
        return 0
    likeness = difflib.SequenceMatcher(None, given.name.casefold(), wanted.name.casefold()).ratio()
    return (
        0.01 + likeness + measured + 0.2 * (given.measurement_method == wanted.measurement_method)
    )


def _titled(name: str, field: Attribute) -> str:
    return f"{name} ({field.unit})" if field.unit else name
