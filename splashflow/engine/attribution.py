"""Judges which node opened a file, from what was running at the time.

The system does not say who opens a file, so every running node is taken to have done so, unless
another node accounts for it. A needless rerun is then the worst that an editor or a backup can cause.
"""

import enum
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.engine.file_activity import Company

_BATCHES_FOR_A_HABIT = 3


class Verdict(enum.Enum):
    """Whether a run is taken to have read a file that was opened while it ran."""

    READ = enum.auto()
    DOUBTFUL = enum.auto()
    NOT_READ = enum.auto()


@dataclass
class Evidence:
    """What has been seen during all the batches of one node."""

    folder: Path
    keeps_state: bool
    """Whether it may read a file once and use it in later batches, as a function can."""
    names: set[str] = field(default_factory=set)
    """The names that its tracked files mention, and those in the files so named."""
    batches: int = 0
    sightings: Counter[Path] = field(default_factory=Counter)
    """The number of its batches during which each file was opened."""
    company: dict[Path, Company] = field(default_factory=dict)
    """What was true every time that each file was opened."""

    def add_batch(self, opened: Mapping[Path, Iterable[Company]]) -> None:
        """Count a batch during which these files were opened, each in these companies."""
        self.batches += 1
        for path, companies in opened.items():
            self.sightings[path] += 1
            for nodes, is_tracked in companies:
                so_far = self.company.get(path, Company(nodes, is_tracked))
                self.company[path] = Company(so_far.nodes & nodes, so_far.is_tracked and is_tracked)

    def mentions(self, path: Path) -> bool:
        """Return whether the node's files name a file, or the subfolder that it is in."""
        is_in_subfolder = path.parent != self.folder
        return path.name in self.names or (is_in_subfolder and path.parent.name in self.names)

    def always_sees(self, path: Path) -> bool:
        return self.sightings[path] == self.batches

    def surely_reads(self, path: Path) -> bool:
        """Return whether there is more to a sighting than an editor or a backup could cause."""
        is_habit = self.batches >= _BATCHES_FOR_A_HABIT and self.always_sees(path)
        return is_habit or self.mentions(path)


def judge(node: str, path: Path, evidence: Mapping[str, Evidence]) -> Verdict:
    """Return whether a node read a file that was opened while it ran, and is not in its key."""
    ours = evidence[node]
    company = ours.company.get(path)
    if company is None or path.name in ours.names:
        return Verdict.READ
    if company.is_tracked:
        return Verdict.NOT_READ
    others = [evidence[other] for other in company.nodes - {node} if other in evidence]
    if ours.mentions(path) or not any(_accounts_for(other, path, node, ours) for other in others):
        return Verdict.READ
    has_done_without = not ours.keeps_state and not ours.always_sees(path)
    return Verdict.NOT_READ if has_done_without else Verdict.DOUBTFUL


def _accounts_for(other: Evidence, path: Path, node: str, ours: Evidence) -> bool:
    """Return whether another node, which ran whenever a file was opened, is the likely reader."""
    is_in_its_folder = other.folder in path.parents and not ours.folder.is_relative_to(other.folder)
    if path.name in other.names or is_in_its_folder:
        return True
    was_seen_without_us = path in other.company and node not in other.company[path].nodes
    return was_seen_without_us and other.always_sees(path)
