"""Which attributes of <study> go with which type."""

from collections.abc import Collection
from typing import Any

from splashflow.errors import invalid, suggest
from splashflow.spec.eml import Study

OPTIONS = {
    "select": ("method", "response", "delta", "minimize", "first_stage"),
    "sensitivity": ("method", "response", "points"),
    "steady": ("method", "response", "column", "warmup"),
    "database": ("points", "size"),
}
METHODS = {
    "select": ("kn", "rinott"),
    "sensitivity": ("effects", "morris", "sobol"),
    "steady": ("paths", "parallel"),
}


def folder_suffix(kind: str, method: str | None) -> str:
    """Morris and Sobol have designs of their own, and so folders of their own."""
    return method if method in ("morris", "sobol") else kind


def options_of(study: Study) -> dict[str, Any]:
    return {name: value for name, value in study.meaning().items() if name != "type"}


def check_study(study: Study, responses: Collection[str]) -> None:
    for name in options_of(study).keys() - set(OPTIONS[study.type]):
        raise invalid(f"a {study.type} study has no {name}", "remove it")
    if study.method and study.method not in METHODS[study.type]:
        message = f'a {study.type} study has no method "{study.method}"'
        raise invalid(message, f"use one of: {', '.join(METHODS[study.type])}")
    if study.response and study.response not in responses:
        raise invalid(
            f'there is no response "{study.response}"', suggest(study.response, responses)
        )
    if study.type == "select" and study.delta is None:
        raise invalid("a selection needs its delta", "give the smallest difference that matters")
