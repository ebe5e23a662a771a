"""Turn the declarations in the package `options` into click's options."""

from collections.abc import Callable, Mapping
from typing import Any

import click
from click.core import ParameterSource

from splashflow.cli.common import PATH, F, pairs
from splashflow.options.option import Option


def with_options(declared: Mapping[str, Option]) -> Callable[[F], F]:
    """Return a decorator that gives a command these options."""

    def decorate(command: F) -> F:
        for name, option in reversed(list(declared.items())):
            command = click.option(*option.flags.split(), name, **_click_settings(option))(command)
        return command

    return decorate


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that the user gave, so that the others take their Python defaults."""
    context = click.get_current_context()
    return {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }


def _factors(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    factors: dict[str, list[str]] = {}
    for text in texts:
        name, _, levels = text.partition("=")
        if name in factors:
            raise click.BadParameter("a factor is given twice: write its levels as NAME=A,B")
        factors[name] = levels.split(",") if levels else []
    return factors


def _integers(context: click.Context, option: click.Parameter, text: str | None) -> list[int]:
    try:
        return [int(part) for part in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter("write whole numbers, as in 250,500,750,1000") from None


_KINDS: dict[str, dict[str, Any]] = {
    "text": {},
    "integer": {"type": int},
    "number": {"type": float},
    "path": {"type": PATH},
    "switch": {"is_flag": True},
    "texts": {"multiple": True},
    "integers": {"callback": _integers},
    "pairs": {"multiple": True, "callback": pairs},
    "factors": {"multiple": True, "callback": _factors},
}


def _click_settings(option: Option) -> dict[str, Any]:
    settings = {"help": option.help, "metavar": option.metavar, "required": option.required}
    if option.choices:
        return settings | {"type": click.Choice(option.choices, case_sensitive=False)}
    return settings | _KINDS[option.kind]
