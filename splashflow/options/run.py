"""The options of `run`, each declared once.

An option that is added here is at once a flag and a keyword of `run`. One that is added to
any class but `RunOptions` is also a flag and a keyword of the studies. It reaches the
code that uses it as the field of the same name in `plan.settings.Overrides` or in
`engine.backends.Computing`.
"""

import functools
import os
import typing
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any, TypedDict

from splashflow.options.option import Option

PathLike = str | os.PathLike[str]

KEEP = ("all", "outputs", "none", "tables")


class ComputingOptions(TypedDict, total=False):
    """Where and how the models run. None of these changes what is asked."""

    workers: Annotated[
        int | None,
        Option(
            "-j --workers",
            "How many runs to make at once.  [default: all usable cores]",
            "integer",
            least=1,
        ),
    ]
    backend: Annotated[
        str | None,
        Option("--backend", "Where to run.  [default: local]", choices=("local", "dask")),
    ]
    scheduler: Annotated[
        Any,
        Option("--scheduler", "The address of a running Dask scheduler.", metavar="ADDRESS"),
    ]
    keep: Annotated[
        str | None,
        Option("--keep", "Which of each run's files to keep.  [default: all]", choices=KEEP),
    ]
    rerun: Annotated[
        str | Sequence[str] | None,
        Option(
            "--rerun",
            "Run an actor and its descendants afresh, and keep the earlier outputs.",
            "texts",
            metavar="ACTOR",
        ),
    ]
    fail_fast: Annotated[
        bool, Option("--fail-fast", "Stop at the first failed run, and cancel the rest.", "switch")
    ]
    # The command line always shows progress, so this one has no flag.
    progress: bool


class ExperimentOptions(ComputingOptions, total=False):
    """The options that `run` and all studies of a workflow have in common."""

    experiment: Annotated[
        PathLike | None, Option("--experiment", "An EML file to run on the workflow.", "path")
    ]
    replications: Annotated[
        int | None,
        Option("-n --replications", "The replications of each condition.", "integer", least=1),
    ]
    seed: Annotated[int | None, Option("--seed", "The global seed.  [default: 0]", "integer")]
    set: Annotated[
        Mapping[str, Any] | None,
        Option("--set", "Hold a parameter at a value.", "pairs", metavar="FACTOR=VALUE"),
    ]
    uncertain: Annotated[
        Mapping[str, str] | None,
        Option(
            "--uncertain",
            "Draw a parameter afresh in each replication, from a distribution such as normal(5,1).",
            "pairs",
            metavar="NAME=DIST",
        ),
    ]
    correlations: Annotated[
        Mapping[str, float] | Mapping[tuple[str, str], float] | None,
        Option(
            "--correlation",
            "The rank correlation between two uncertain parameters.",
            "pairs",
            metavar="A,B=RANK",
        ),
    ]
    sampling: Annotated[
        str | None,
        Option(
            "--sampling",
            "How uncertain parameters are drawn.  [default: random]",
            choices=("random", "sobol"),
        ),
    ]
    scramble_points: Annotated[
        int | None,
        Option(
            "--scramble-points",
            "The replications in each scramble of Sobol points.  [default: to leave 16 scrambles]",
            "integer",
            least=1,
        ),
    ]
    out: Annotated[
        PathLike | None,
        Option("--out", "Where experiments' folders go.  [default: results]", "path"),
    ]
    caching: Annotated[
        str | None,
        Option(
            "--caching",
            "Whether to plan how often each actor's results are reused.",
            choices=("off", "auto"),
        ),
    ]
    fractions: Annotated[
        Mapping[str, float | str | Fraction] | None,
        Option(
            "--fraction",
            "Run an actor for this share of the replications.",
            "pairs",
            metavar="ACTOR=A",
        ),
    ]
    confidence: Annotated[
        float | None, Option("--confidence", "The confidence level.  [default: 0.95]", "number")
    ]
    dry_run: Annotated[
        bool, Option("--dry-run", "Say what would run, and why, without running it.", "switch")
    ]


class SharedOptions(ExperimentOptions, total=False):
    """With the options for means over replications, which a steady-state study has no use for."""

    interval: Annotated[
        str | None,
        Option(
            "--interval",
            "The kind of interval. Skew allows for skewed and 0/1 responses.  [default: skew]",
            choices=("skew", "t"),
        ),
    ]
    rarest: Annotated[
        float | str | None,
        Option(
            "--rarest",
            "The probability of the rarest event, in any one actor, that should be seen.  "
            "[default: 0.02]",
            metavar="0.02",
        ),
    ]


class RunOptions(SharedOptions, total=False):
    """All the options of `run`."""

    precision: Annotated[
        float | str | None,
        Option(
            "--precision", "Run until the half-width is this share of the mean.", metavar="0.02"
        ),
    ]
    abs_precision: Annotated[
        float | None,
        Option(
            "--abs-precision", "Run until the half-width is this, in the response's unit.", "number"
        ),
    ]
    budget: Annotated[float | str | None, Option("--budget", "Run for this long.", metavar="10m")]
    response: Annotated[
        str | Sequence[str] | None,
        Option(
            "--response",
            "A response to plan and stop for. Repeat it for several.  [default: the first]",
            "texts",
        ),
    ]
    plan: Annotated[
        PathLike | None,
        Option("--plan", "Repeat the experiment that a plan.json describes.", "path"),
    ]
    first_seeds: Annotated[
        Mapping[str, int] | None,
        Option(
            "--first-seed",
            "Give an actor's first run this seed, and its later runs the numbers after it.",
            "pairs",
            metavar="ACTOR=N",
        ),
    ]
    update_sadl: Annotated[
        bool, Option("--update-sadl", "Write measured statistics into the SADL files.", "switch")
    ]
    baseline: Annotated[
        int | None,
        Option("--baseline", "Also give differences from this condition.", "integer", metavar="NO"),
    ]


@functools.cache
def declared(group: type) -> dict[str, Option]:
    """Return the options of one of the classes above, by their Python names."""
    annotations = typing.get_type_hints(group, include_extras=True)
    return {
        name: typing.get_args(annotation)[1]
        for name, annotation in annotations.items()
        if typing.get_origin(annotation) is Annotated
    }


def run_options(*names: str) -> dict[str, Option]:
    """Return these options of `run`, for a command that takes only a few of them."""
    return {name: declared(RunOptions)[name] for name in names}


def shared_options(without: tuple[str, ...] = ()) -> dict[str, Option]:
    """Return the options that studies share with `run`, less those that are named."""
    shared = declared(SharedOptions)
    return {name: option for name, option in shared.items() if name not in without}
