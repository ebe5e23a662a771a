"""Test-drive a workflow's models."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.engine.pool import usable_cores
from splashflow.plan.loading import load
from splashflow.plan.settings import Overrides
from splashflow.report import text
from splashflow.report.layout import plural
from splashflow.report.progress import showing_progress
from splashflow.store.folder import Folder
from splashflow.studies import diagnosis
from splashflow.studies.replicator import replicating


def diagnose(
    file: Path,
    experiment: Path | None,
    given: Overrides,
    runs: int,
    out: Path | None,
    workers: int | None,
) -> tuple[dict[str, Any], str]:
    """The findings as JSON, and in words."""
    project = load(file, experiment, given)
    folder = Folder(project.folder(out, "diagnose"))
    with (
        showing_progress() as watch,
        replicating(project, folder, workers or usable_cores(), watch) as lab,
    ):
        found = diagnosis.diagnose(lab, runs)
    lines = text.failures(found.failures, folder.root)
    for actor, count in found.runs.items():
        own = [finding for finding in found.findings if finding.actor == actor]
        sound = all(finding.severity == "note" for finding in own)
        lines.append(f"{actor}: {'no problem' if sound else 'PROBLEM'} in {plural(count, 'run')}")
        for finding in own:
            lines += [f"  {finding.message}", *[f"    {finding.remedy}"] * bool(finding.remedy)]
    ok = not found.failures and all(finding.severity == "note" for finding in found.findings)
    return {"format_version": 1, "ok": ok, **asdict(found)}, "\n".join(lines)
