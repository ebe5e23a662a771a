"""database.json: all that a query needs of the simulations that were run ahead of time."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator

from splashflow.errors import invalid, shown
from splashflow.plan.axes import Axis
from splashflow.spec.versioned import read_versioned

VERSION = 1
DATABASE = "database.json"


class Controls(BaseModel):
    """One response. Each point of the database is a column."""

    model_config = ConfigDict(defer_build=True)

    rows: list[list[float]]
    """Replications 1 to m, which a query repeats."""
    means: list[float]
    covariance: list[list[float]]
    """Of the other replications, as are the means."""


class Database(BaseModel):
    model_config = ConfigDict(defer_build=True)

    format_version: int = VERSION
    workflow: list[str]
    """Where it was: from the database's folder, and in full. Empty if it was built in Python."""
    seed: int
    size: int
    axes: list[Axis]
    places: list[list[float]]
    """Each point, in the unit cube."""
    first_point: list[tuple[str, str, str | None]]
    """What it sets, held parameters included, as EML would."""
    streams: dict[str, str]
    """Each node's key at the first point, which changes with anything that its results depend on."""
    responses: dict[str, Controls]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for one in self.responses.values():
            widths = {len(one.covariance), *map(len, [*one.rows, one.means, *one.covariance])}
            if not one.rows or widths != {len(self.places)}:
                raise ValueError("parts of the database are missing")
        return self


def read_database(folder: Path) -> Database:
    if not (folder / DATABASE).exists():
        raise invalid(
            f"{shown(folder)} holds no finished database",
            "name the folder that database build made, or resume its build",
        )
    return read_versioned(
        folder / DATABASE, Database, VERSION, "database", "build it again, which writes it anew"
    )
