"""The progress of a study that runs in rounds, counted in replications over all of them."""

import time
from collections.abc import Callable

from splashflow.engine.coordinator import Progress


class TrialProgress:
    """Turns the progress of one round into that of the study."""

    def __init__(self, expected: int) -> None:
        self.expected = expected
        """The replications of the whole study, as far as is known. A study may change it."""
        self._done = 0
        self._failed = 0
        self._timed = 0
        """The replications that took work since `_began`, and were not just read from the ledger."""
        self._began = time.monotonic()
        self._has_work = False

    def of_round(self, replications: int) -> Callable[[Progress], Progress]:
        """Return the conversion for a round that adds so many replications."""
        self._has_work = False
        if not self._timed:
            self._began = time.monotonic()

        def overall(progress: Progress) -> Progress:
            self._has_work = progress.total > 0
            in_round = replications * progress.done // progress.total if progress.total else 0
            done, timed = self._done + in_round, self._timed + in_round
            total = max(self.expected, self._done + replications)
            seconds_left = None
            if timed and self.expected:
                seconds_left = (time.monotonic() - self._began) / timed * (total - done)
            return Progress(done, total, self._failed + progress.failed, seconds_left)

        return overall

    def end_round(self, replications: int, failed: int) -> None:
        self._done += replications
        self._failed += failed
        if self._has_work:
            self._timed += replications
