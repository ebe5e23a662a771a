"""What an optimisation has found, for its report and its plots."""

from dataclasses import dataclass
from typing import Any

from splashflow.experiment.results.findings import Findings
from splashflow.experiment.space import Space
from splashflow.experiment.trials import Trial
from splashflow.stats.interval import Estimate
from splashflow.stats.optimisation.search import Search
from splashflow.store.manifest import Level, level
from splashflow.studies.optimize.question import Goal


@dataclass(frozen=True)
class Setting:
    """One setting of the factors, with estimates from seeds that the search never used."""

    no: int
    """Its condition's number in results.csv."""
    point: dict[str, Any]
    estimates: dict[str, Estimate]
    """By response. Without noise, an interval has the value at both ends."""
    changes: dict[str, Estimate]
    """Each response less that of the present setting, paired by seed. Empty if there is none."""

    @property
    def factors(self) -> dict[str, Level]:
        """The point, in a form that JSON can hold."""
        return {name: level(value) for name, value in self.point.items()}


@dataclass(frozen=True)
class Outcome:
    objectives: list[Goal]
    constraints: list[Goal]
    space: Space
    search: Search
    searched: list[Trial]
    """The search's points, in the order of its history."""
    answers: list[Setting]
    """The best setting, or for two objectives the front."""
    present: Setting | None
    why_no_present: str
    findings: Findings
    confirmation: Findings
    """The experiment, with only the conditions of the answers and the present setting."""

    @property
    def goals(self) -> list[Goal]:
        """In the order of the search's criteria."""
        return [*self.objectives, *self.constraints]

    @property
    def is_random(self) -> bool:
        return any(criterion.is_random for criterion in self.search.task.criteria)

    def unit(self, name: str) -> str | None:
        """Return the unit of a response's estimate, or of a factor."""
        manifest = self.confirmation.manifest
        return manifest.responses.get(name) or manifest.units.get(name)
