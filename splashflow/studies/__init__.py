"""Private. The studies, each a package with its procedure and its report.

`options/studies.py` is the table of them, and `api/driver.py` runs any of them.
"""

from pathlib import Path
from typing import Protocol

from splashflow.experiment.replicator import Replicator
from splashflow.plan.loading import Project
from splashflow.report.study import Report


class Procedure(Protocol):
    """One study of one workflow.

    Its constructor takes a `Request` and the study's own options. It checks them, plans the
    experiment and runs nothing, so that bad input is refused at once and a dry run is possible.
    """

    project: Project
    """The planned experiment. A dry run shows its blocks."""
    folder: Path
    """Where the results go."""

    def run(self, replicator: Replicator) -> Report:
        """Run the replications, call `replicator.conclude`, and return the answer.

        Raises Incomplete if failed runs leave no valid answer.
        """
