"""A diagnosis, in words and as JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from splashflow.report import text
from splashflow.report.layout import plural
from splashflow.report.study import Report
from splashflow.store.records import Failure
from splashflow.studies.diagnosis.checks import Finding


@dataclass
class Diagnosis:
    """What the test runs showed. Its field names are keys of the JSON output."""

    runs: dict[str, int] = field(default_factory=dict)
    """How many runs of each model succeeded."""
    findings: list[Finding] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def report(diagnosis: Diagnosis, root: Path) -> Report:
    """List the failures, and then each model with its findings."""
    lines = text.failures(diagnosis.failures, root)
    for actor, count in diagnosis.runs.items():
        findings = [finding for finding in diagnosis.findings if finding.actor == actor]
        verdict = "PROBLEM" if _has_problem(findings) else "no problem"
        lines.append(f"{actor}: {verdict} in {plural(count, 'run')}")
        for finding in findings:
            lines.append(f"  {finding.message}")
            if finding.remedy:
                lines.append(f"    {finding.remedy}")
    ok = not diagnosis.failures and not _has_problem(diagnosis.findings)
    return Report("\n".join(lines), "", {"format_version": 1, "ok": ok, **asdict(diagnosis)})


def _has_problem(findings: list[Finding]) -> bool:
    return any(finding.severity == "problem" for finding in findings)
