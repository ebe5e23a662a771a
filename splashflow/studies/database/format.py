"""The format of database.json, which holds all that a query needs of the simulations that were run ahead."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator

from splashflow.errors import invalid, shown
from splashflow.plan.axes import Axis
from splashflow.plan.uncertain_inputs import Stated
from splashflow.spec.versioned import read_versioned

VERSION = 1
DATABASE = "database.json"


class Controls(BaseModel):
    """The control variates for one response. Each point of the database is a column."""

    model_config = ConfigDict(defer_build=True)

    rows: list[list[float]]
    """A row for each of the first replications, whose random numbers a query repeats."""
    means: list[float]
    """Each point's mean over the other replications."""
    covariance: list[list[float]]
    """The covariance between the points, over the other replications."""


class Database(BaseModel):
    """The content of database.json."""

    model_config = ConfigDict(defer_build=True)

    format_version: int = VERSION
    workflow: list[str]
    """The workflow's path, from the database's folder and in full. Empty if built in Python."""
    seed: int
    size: int
    """The number of replications at each point, besides those that a query repeats."""
    axes: list[Axis]
    """The factors that the database spans."""
    places: list[list[float]]
    """Each point's coordinates in the unit cube."""
    first_point: list[tuple[str, str, str | None]]
    """The settings of the first point, held parameters included, as EML would give them."""
    uncertain: Stated = Stated()
    """The parameters that are drawn in each replication."""
    streams: dict[str, str]
    """Each node's stream key at the first point. It changes with all that the results depend on."""
    responses: dict[str, Controls]
    expressions: dict[str, str] = {}
    """For each response that is computed from others, its expression and theirs."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        for controls in self.responses.values():
            vectors = [*controls.rows, controls.means, *controls.covariance]
            lengths = {len(controls.covariance), *map(len, vectors)}
            if not controls.rows or lengths != {len(self.places)}:
                raise ValueError("parts of the database are missing")
        return self


def read_database(folder: Path) -> Database:
    """Read the database in a folder, and refuse one whose build has not finished."""
    if not (folder / DATABASE).exists():
        raise invalid(
            f"{shown(folder)} holds no finished database",
            "name the folder that database build made, or resume its build",
        )
    return read_versioned(
        folder / DATABASE, Database, VERSION, "database", "build it again, which writes it anew"
    )
