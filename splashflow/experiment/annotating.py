"""Write measured statistics into a user's SADL files, when asked to."""

import re
from collections.abc import Mapping
from pathlib import Path

from splashflow.errors import RunError, shown
from splashflow.experiment.adaptive.priors import Priors
from splashflow.plan.loading import Project
from splashflow.spec.decoding import decode_exactly
from splashflow.store.records import rewrite

# Matches the <statistics> to replace, or else the end tag to insert one before. Comments and CDATA
# are matched too, so that a tag inside them is passed over.
_PARTS = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>"
    r"|(?P<old><statistics\b(?:[^>]*/>|.*?</statistics\s*>))|(?P<end></actor\s*>)",
    re.DOTALL,
)


def update_sadl(project: Project, root: Path) -> list[str]:
    """Set each model's <statistics> to what has been measured, and return a remark on each file.

    The rest of each file is left as it is.
    """
    priors = Priors(project, root)
    # A share in SADL is of the first response's variance, so another's shares are not written.
    responses = project.plan.graph.workflow.responses
    shares: Mapping[str, float] = {}
    if responses and responses[0].name == project.plan.experiment.response:
        shares = priors.measured_shares() or {}
    remarks = []
    for name, node in project.plan.graph.nodes.items():
        costs = [priors.cost(name, block.condition) for block in project.blocks]
        known_costs = [cost for cost in costs if cost]
        if node.statistics is None or not node.at.path or node.at.from_python or not known_costs:
            continue
        attributes = f'cost="{sum(known_costs) / len(known_costs):.3g}"'
        if share := shares.get(name, node.statistics.variance_share):
            attributes += f' variance_share="{share:.3g}"'
        element = f"<statistics {attributes}/>"
        _set_statistics(node.at.path, element)
        remarks.append(f"{shown(node.at.path)} now has {element}")
    return remarks


def _set_statistics(path: Path, element: str) -> None:
    """Put this element in a SADL file, keeping the file's encoding and line ends."""
    try:
        text, encoding = decode_exactly(path.read_bytes())
        place = next(match for match in _PARTS.finditer(text) if match["old"] or match["end"])
        newline = "\r\n" if "\r\n" in text else "\n"
        new = element if place["old"] else f"  {element}{newline}{place['end']}"
        rewrite(path, (text[: place.start()] + new + text[place.end() :]).encode(encoding))
    except OSError as error:
        raise RunError(f"cannot update {shown(path)}: {error.strerror}") from error
