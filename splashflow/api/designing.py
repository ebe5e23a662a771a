"""Make a design, and look at it, without running anything."""

from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

from splashflow.api.builder import Workflow
from splashflow.api.driver import make_request, takes_options
from splashflow.api.study import Study
from splashflow.errors import shown
from splashflow.experiment.redesign import Factors, Redesign
from splashflow.options.run import PathLike, SharedOptions
from splashflow.store import provenance
from splashflow.store.new_files import write_new
from splashflow.studies.sensitivity import report_design


@takes_options(SharedOptions)
def design(
    workflow: PathLike | Workflow,
    type: str | None = None,
    factors: Factors = (),
    *,
    resolution: int | str | None = None,
    points: int | None = None,
    distributions: Mapping[str, str] | None = None,
    write: PathLike | None = None,
    **options: Unpack[SharedOptions],
) -> Study:
    """List every parameter and the conditions, as `splashflow design` does.

    `factors` are names, or names with their levels, and `distributions` spread factors by texts
    such as "loguniform(1e-7, 0.01)". With no `type` and no factors, the conditions
    are those of the workflow's own experiment. `write` saves them as an EML file.
    """
    redesign = None
    if type or factors or resolution or points or distributions:
        redesign = Redesign(type, factors, resolution, points, distributions)
    project = make_request(workflow, options).load(redesign)
    report = report_design.report(project)
    if write:
        path = Path(write).resolve()
        write_new({path: provenance.experiment_eml(project.plan, path.parent)})
        report.details += f"\n\nWrote {shown(path)}"
    return Study(report, None)
