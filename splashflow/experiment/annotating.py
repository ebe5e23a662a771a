"""Write measured statistics into a user's SADL files, when asked to."""

import re
from pathlib import Path

from splashflow.errors import RunError, shown
from splashflow.experiment.adaptive.priors import Priors
from splashflow.plan.loading import Project
from splashflow.spec.decoding import decode_exactly
from splashflow.store.records import rewrite

_PARTS = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>"
    r"|(?P<old><statistics\b(?:[^>]*/>|.*?</statistics\s*>))|(?P<end></actor\s*>)",
    re.DOTALL,
)


def update_sadl(project: Project, root: Path) -> list[str]:
    """Set each model's <statistics>, and leave the rest of its file as it is."""
    priors, said = Priors(project, root), []
    first = [response.name for response in project.plan.graph.workflow.responses[:1]]
    shares = (
        priors.measured_shares() if first == [project.plan.experiment.response] else None
    ) or {}
    for name, node in project.plan.graph.nodes.items():
        costs = [priors.cost(name, block.condition) for block in project.blocks]
        known = [cost for cost in costs if cost]
        if node.statistics is None or not node.at.path or node.at.from_python or not known:
            continue
        share = shares.get(name, node.statistics.variance_share)
        element = f'<statistics cost="{sum(known) / len(known):.3g}"'
        element += f' variance_share="{share:.3g}"/>' if share else "/>"
        _rewrite(node.at.path, element)
        said.append(f"{shown(node.at.path)} now has {element}")
    return said


def _rewrite(path: Path, element: str) -> None:
    try:
        text, encoding = decode_exactly(path.read_bytes())
        place = next(found for found in _PARTS.finditer(text) if found["old"] or found["end"])
        newline = "\r\n" if "\r\n" in text else "\n"
        new = element if place["old"] else f"  {element}{newline}{place['end']}"
        rewrite(path, (text[: place.start()] + new + text[place.end() :]).encode(encoding))
    except OSError as error:
        raise RunError(f"cannot update {shown(path)}: {error.strerror}") from error
