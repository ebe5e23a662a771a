"""Says why a stream has no results although its node has run before."""

from collections import Counter
from collections.abc import Mapping

from splashflow.errors import shown
from splashflow.plan import key_parts
from splashflow.plan.actions import DATA
from splashflow.plan.streams import Stream
from splashflow.store.ledger import Ledger
from splashflow.store.revisions import Revisions, listed

_MOST_COMPARISONS = 200_000
"""Of recipes, for one node. Beyond that, a large design's further streams would only repeat them."""


class Reasons:
    """Compares streams with those that had results when a node was first asked about."""

    def __init__(self, ledger: Ledger, revisions: Revisions) -> None:
        self._ledger = ledger
        self._revisions = revisions
        self._recipes: dict[str, list[dict[str, str]]] = {}
        self._comparisons: Counter[str] = Counter()

    def of(self, stream: Stream) -> list[str]:
        """Return what has changed for a stream that has no results. It is empty for a new node."""
        node = stream.node
        if node not in self._recipes:
            self._recipes[node] = self._ledger.recipes(node)
        if labels := self._revisions.causes.get(stream.key):
            paths = [shown(self._revisions.surroundings.path(node, label)) for label in labels]
            return [f"{'file' if len(paths) == 1 else 'files'} {listed(paths)} changed"]
        # A loop's first segment speaks for the later ones.
        if (
            key_parts.EARLIER_PERIODS in stream.recipe
            or self._comparisons[node] > _MOST_COMPARISONS
        ):
            return []
        self._comparisons[node] += len(self._recipes[node])
        differences = (differing_parts(stream.recipe, recipe) for recipe in self._recipes[node])
        # Another stream's revision says nothing of this one's files.
        known = ([part for part in parts if part != key_parts.REVISION] for parts in differences)
        fewest: list[str] = min(known, key=len, default=[])
        return [_in_words(part) for part in fewest]


def differing_parts(recipe: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """Return the names of the parts in which two streams' recipes differ."""
    return [part for part in {**recipe, **other} if recipe.get(part) != other.get(part)]


def _in_words(part: str) -> str:
    if part == key_parts.RERUNS:
        return "--rerun asked for it"
    return f"{part.replace(key_parts.DATA_PREFIX + DATA, 'its input')} changed"
