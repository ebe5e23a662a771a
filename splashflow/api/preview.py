"""Make the sample data on which the studio previews a mapping."""

from pathlib import Path

from splashflow.errors import RunError
from splashflow.experiment.samples import run_sample
from splashflow.report import text


def make_sample(file: Path, actors: list[str]) -> None:
    """Run these actors of a workflow once, with all that feeds them. Raise RunError if any fails."""
    findings, folder = run_sample(file, actors)
    if findings.failures:
        raise RunError("\n".join(text.failures(findings.failures, folder.root)))
