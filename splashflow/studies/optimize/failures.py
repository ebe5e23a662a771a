"""Say where in the factors' ranges a search's runs failed."""

from collections.abc import Sequence
from typing import Any

from splashflow.experiment.space import Space
from splashflow.experiment.trials import Trial
from splashflow.report.layout import listed, plural
from splashflow.report.naming import level_text
from splashflow.store.manifest import level

_MOST_FACTORS_NAMED = 4


def where_runs_failed(searched: Sequence[Trial], space: Space) -> str:
    """Return a few sentences on the failed runs, or nothing if there were none."""
    failed = [trial for trial in searched if trial.failed]
    if not failed:
        return ""
    sound = [trial for trial in searched if not trial.failed]
    runs = sum(len(trial.observations.ok) for trial in searched)
    count = (
        f"{sum(trial.failed for trial in failed):,} of the search's {plural(runs, 'run')} failed, "
        f"at {len(failed):,} of its {plural(len(searched), 'point')}."
    )
    places = [
        _place(name, is_categorical, _values(failed, name), _values(sound, name))
        for name, is_categorical in zip(space.names, space.is_categorical, strict=True)
    ]
    # The factor whose failing values hold the fewest sound points says the most.
    places.sort(key=lambda place: place[0])
    sound_there, words = places[0]
    if sound and not sound_there:
        where = f"They all had {words}, where no point ran without a failure."
    else:
        where = f"They had {listed([words for _, words in places[:_MOST_FACTORS_NAMED]])}."
    return f"{count} {where} The search kept away from points where most runs failed."


def _values(trials: Sequence[Trial], name: str) -> list[Any]:
    return [level(trial.point[name]) for trial in trials]


def _place(name: str, is_categorical: bool, failed: list[Any], sound: list[Any]) -> tuple[int, str]:
    """Return how many sound points lie among a factor's failing values, and words for those."""
    if is_categorical or len(set(failed)) == 1:
        texts = [level_text(value, 4) for value in dict.fromkeys(failed)]
        return sum(value in failed for value in sound), f"{name} = {' or '.join(texts)}"
    low, high = min(failed), max(failed)
    words = f"{name} from {level_text(low, 4)} to {level_text(high, 4)}"
    return sum(low <= value <= high for value in sound), words
