"""What planning knows of a model of any kind, and the helpers that all kinds share."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.plan.actions import FileValue, Model, Values
from splashflow.spec.sadl import Actor, Data, Format, Layout, Port
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform

PYTHON_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
_AS_TABLE = Data.model_construct(format=Format.model_construct(type="csv"))


@dataclass(frozen=True)
class Runnable:
    """A model's action, with what its results depend on apart from parameters, seeds and inputs."""

    action: Model
    meaning: Mapping[str, Any]
    """What is hashed into its streams' keys, under the names in `key_parts`."""
    files: Mapping[str, Path]
    """The files that it reads whatever its parameters are, by labels that are hashed too."""

    @property
    def parameters_in_file_names(self) -> set[str]:
        """The parameters whose values `files_for` depends on."""
        return set()

    @property
    def cold_python_commands(self) -> list[list[str]]:
        """The commands that `warm="true"` would speed up, with 0 for each parameter."""
        return []

    def files_for(self, values: Values) -> dict[str, Path]:
        """Return the files that it reads when it runs with these values."""
        return dict(self.files)

    def check_values(self, values: Values, fed_ports: Collection[str]) -> None:
        """Refuse values that it cannot run with. Those of `fed_ports` come only at run time."""
        for port in self.action.inputs:
            if port.constraints and port.data_type != "dataset" and port.name not in fed_ports:
                parameter_row(values[port.name], port)


def as_table(port: Port) -> Port:
    """Return the port as it is in memory, where data is a table even if nothing is declared."""
    has_format = port.data is not None and port.data.format is not None
    if has_format or port.attributes:
        return port
    return port.model_copy(update={"data": _AS_TABLE})


def parameter_names(actor: Actor) -> list[str]:
    """Return the names of an actor's parameters, on all of its ports."""
    return [name for port in actor.inputs if port.data_type != "dataset" for name in port.fields]


def parameter_row(parameters: Mapping[str, Any], port: Layout) -> Table:
    """Return a port's parameters as a table of one row, checked against its description."""
    cells = {
        name: str(value) if isinstance(value, FileValue) else value
        for name, value in parameters.items()
    }
    row = conform(cells, port)
    check_table(row, port)
    return row


def file_values(values: Values) -> list[FileValue]:
    """Return the parameter values that name files."""
    return [
        value
        for parameters in values.values()
        for value in parameters.values()
        if isinstance(value, FileValue)
    ]
