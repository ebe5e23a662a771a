"""Make an element from Python values, with the same kind of error as XML gets."""

from typing import Any, TypeVar

from pydantic import ValidationError

from splashflow.errors import Location, invalid
from splashflow.spec.element import Element

E = TypeVar("E", bound=Element)


def build_element(model: type[E], at: Location, /, **values: Any) -> E:
    """Return an element with these values. Raises InputError, placed `at`, for a bad one."""
    try:
        return model(at=at, **values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise invalid(f"{fault['loc'][0]} cannot be {fault['input']!r}", fault["msg"], at) from None
