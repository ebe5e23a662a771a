"""The number by which a selection judges each replication. Larger is always better."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.engine import user_code
from splashflow.engine.batch import RunFailed
from splashflow.errors import RunError
from splashflow.plan.functions import find_function
from splashflow.plan.loading import Project
from splashflow.plan.responses import require_mean
from splashflow.stats.selection import Floats
from splashflow.store.manifest import level

RewardFunction = Callable[[dict[str, Any]], float]
"""A user's function of one replication's responses and parameters."""
Reward = Callable[[int, Mapping[str, Floats]], Floats]
"""Takes a condition's number and its responses, and returns a value for each replication."""


def make_reward(project: Project, function: RewardFunction | str | None, minimize: bool) -> Reward:
    """Return the reward: the user's function if there is one, and otherwise the response."""
    sign = -1 if minimize else 1
    if function is None:
        response = project.plan.experiment.response or ""
        definition = project.plan.graph.responses[response]
        require_mean(response, definition, "select", or_probability=True)
        statistic = definition.statistic
        if statistic.kind == "probability":
            return lambda condition, responses: sign * statistic.indicator(responses[response])
        return lambda condition, responses: sign * responses[response]
    user_reward = _UserReward(project, function)
    return lambda condition, responses: sign * user_reward(condition, responses)


class _UserReward:
    """Calls a user's function, or one named as FILE.py:NAME, once for each replication."""

    def __init__(self, project: Project, function: RewardFunction | str) -> None:
        experiment, labels = project.plan.experiment, project.plan.graph.parameters.labels
        self._parameters = {
            condition.no: {
                labels[parameter]: level(value)
                for parameter, value in experiment.values(condition).items()
            }
            for condition in experiment.conditions
        }
        # A named function is found now, so that a wrong name is refused before anything runs.
        # It is imported only when it is first called.
        self._load: Callable[[], Any] = lambda: function
        if isinstance(function, str):
            named = find_function(function, None, Path.cwd()).function
            self._load = functools.cache(functools.partial(user_code.load_in_this_process, named))

    def __call__(self, condition: int, responses: Mapping[str, Floats]) -> Floats:
        rewards = []
        try:
            with user_code.guarded(interruptible=True):
                function = self._load()
                for row in zip(*(values.tolist() for values in responses.values()), strict=True):
                    named = self._parameters[condition] | dict(zip(responses, row, strict=True))
                    rewards.append(float(function(named)))
        except RunFailed as error:
            message = f"the reward function failed: {error.reason}\n{error.output}"
            raise RunError(message) from error.__cause__
        for reward in rewards:
            if not np.isfinite(reward):
                raise RunError(
                    f"the reward is {reward} in condition {condition}\n  make it a finite number"
                )
        return np.array(rewards, dtype=np.float64)
