"""Compare the unit that a file states for a field with the one that its SADL declares."""

from splashflow.errors import InputError, invalid
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.units import SAME, UnitSystem


def check_stated_unit(stated: str | None, field: Attribute, layout: Layout) -> None:
    """Refuse a field whose unit is not the one in the file. Either may be left out."""
    is_time = layout.time is not None and layout.time.field == field.name
    declared = field.unit or (layout.time.unit if layout.time and is_time else None)
    if not stated or not declared or stated in (declared, field.file_unit):
        return
    if not _is_same_unit(stated, declared, layout):
        raise invalid(
            f'the file gives "{field.name}" in "{stated}", but its unit is "{declared}"',
            f'declare the file\'s unit, which a link converts, or add file_unit="{stated}" if that means {declared}',
        )


def is_known_unit(unit: str) -> bool:
    """Return whether a unit that a file states can be declared as it is."""
    return UnitSystem().is_known(unit)


def _is_same_unit(stated: str, declared: str, layout: Layout) -> bool:
    try:
        return UnitSystem.of(layout.units).conversion(stated, declared) == SAME
    except InputError:
        return False
