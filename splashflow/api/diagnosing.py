"""Test-drive a workflow's models."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Unpack

from splashflow.api.request import Options, Request
from splashflow.report import text
from splashflow.report.layout import plural
from splashflow.studies.diagnosis import procedure


def diagnose(file: Path, runs: int, **options: Unpack[Options]) -> tuple[dict[str, Any], str]:
    """The findings as JSON, and in words."""
    request = Request(file, options)
    project = request.load(given=replace(request.given, replications=1))
    folder = request.folder(project, "diagnose")
    with request.replicating(project, folder) as replicator:
        found = procedure.diagnose(replicator, runs)
    lines = text.failures(found.failures, folder.root)
    for actor, count in found.runs.items():
        own = [finding for finding in found.findings if finding.actor == actor]
        sound = all(finding.severity == "note" for finding in own)
        lines.append(f"{actor}: {'no problem' if sound else 'PROBLEM'} in {plural(count, 'run')}")
        for finding in own:
            lines += [f"  {finding.message}", *[f"    {finding.remedy}"] * bool(finding.remedy)]
    ok = not found.failures and all(finding.severity == "note" for finding in found.findings)
    return {"format_version": 1, "ok": ok, **asdict(found)}, "\n".join(lines)
