"""The table of studies.

Each entry becomes a command. An entry with a title is also a type of <study> in EML, and a choice in
the studio's form. docs/architecture.md has the recipe for adding one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from splashflow.options.option import FormField, Option
from splashflow.options.run import ComputingOptions, declared, run_options, shared_options


@dataclass(frozen=True)
class StudyType:
    """What the rest of the program knows of one study."""

    command: str
    """Its command, which may be in a group, as "database build" is."""
    function: str
    """The name of its function in `api/studies.py`."""
    summary: str
    """The command's help."""
    options: Mapping[str, Option]
    """Every option of the command but --method, by the name of the function's keyword."""
    title: str | None = None
    """Its name in the studio. Without one, a <study> cannot ask for it."""
    methods: Mapping[str, str] = field(default_factory=dict)
    """The choices of --method, with their names in the studio. The first is the default."""
    separate_methods: tuple[str, ...] = ()
    """Methods that make a design of their own, and so get a results folder of their own."""
    files: tuple[str, ...] = ()
    """The plots and other files that it may write, which move to history/ when they are outdated."""
    argument: str = "file"
    """What the command's one argument is called."""
    other_spelling: str | None = None
    """A second name of the command, which the help does not list."""

    @property
    def attributes(self) -> list[str]:
        """The attributes that its <study> element may have, besides the type."""
        names = [name for name, option in self.options.items() if option.form]
        return ["method", *names] if self.methods else names


RESPONSE = Option(
    "--response", "The response to study.  [default: the first]", form=FormField("Response")
)
FACTORS = Option(
    "--factor", "A parameter to vary, perhaps with its levels.", "factors", metavar="NAME[=A,B]"
)
DISTRIBUTIONS = Option(
    "--distribution",
    "Spread a factor over a distribution, such as loguniform(1e-7,0.01).",
    "pairs",
    metavar="NAME=DIST",
)
RESOLUTION = Option(
    "--resolution", "The resolution of a fractional factorial.  [default: IV]", metavar="III|IV|V"
)

_SELECT = StudyType(
    command="select",
    function="select",
    summary="Find the best condition, with a guarantee.",
    title="Select the best condition",
    methods={"kn": "KN, which drops poor conditions early", "rinott": "Rinott's two stages"},
    options={
        "response": RESPONSE,
        "delta": Option(
            "--delta",
            "The smallest difference that matters.",
            "number",
            required=True,
            form=FormField("The smallest difference that matters", "in the response's unit"),
        ),
        "minimize": Option(
            "--minimize",
            "The lowest mean is the best.",
            "switch",
            form=FormField("The best is", "the highest", when_set="the lowest"),
        ),
        "first_stage": Option(
            "--first-stage",
            "Observations of each condition to start with.  [default: -n, or 20]",
            "integer",
            least=2,
            form=FormField("First stage", "20"),
        ),
        "reward": Option(
            "--reward",
            "A function of the responses and parameters to judge by.",
            metavar="FILE.py:NAME",
        ),
        **shared_options(),
    },
    files=("stage-1.eml", "stage-2.eml", "selection.png", "mcb.png"),
)

_SENSITIVITY = StudyType(
    command="sensitivity",
    function="sensitivity",
    summary="Find which factors matter.",
    title="Find which factors matter",
    methods={
        "effects": "Effects, from two levels",
        "morris": "Morris screening",
        "sobol": "Sobol indices",
        "bifurcation": "Sequential bifurcation, for hundreds of factors",
    },
    separate_methods=("morris", "sobol", "bifurcation"),
    options={
        "response": RESPONSE,
        "factors": FACTORS,
        "distributions": DISTRIBUTIONS,
        "resolution": RESOLUTION,
        "points": Option(
            "--points",
            "The number of Morris's trajectories, or of Sobol's base points.  [default: 20, 1024]",
            "integer",
            form=FormField("Points", "usual"),
        ),
        "factor_table": Option(
            "--factor-table",
            "A CSV file of factors, with the columns factor, low, high and direction.",
            "path",
            form=FormField("A CSV file of factors", "none"),
        ),
        "delta": Option(
            "--delta",
            "For bifurcation: the smallest effect that must be found.",
            "number",
            form=FormField(
                "For bifurcation: the smallest effect to find", "in the response's unit"
            ),
        ),
        "negligible": Option(
            "--negligible",
            "For bifurcation: the largest effect that is not worth finding.  [default: half of delta]",
            "number",
            form=FormField("For bifurcation: a negligible effect", "half of the smallest"),
        ),
        "power": Option(
            "--power",
            "For bifurcation: the probability of finding an effect of delta.  [default: 0.95]",
            "number",
            form=FormField("For bifurcation: the power", "0.95"),
        ),
        "decreasing": Option(
            "--decreasing",
            "For bifurcation: a factor that lowers the response, or a pattern such as loss_*.",
            "texts",
            metavar="NAME",
            form=FormField("For bifurcation: factors that lower the response", "none"),
        ),
        "interactions": Option(
            "--interactions",
            "For bifurcation: add mirrored runs, which cancel interactions of two factors.",
            "switch",
            form=FormField("For bifurcation: factors may interact"),
        ),
        **shared_options(),
    },
    files=("main-effects.png", "daniel.png", "morris.png", "sobol.png", "bifurcation.png"),
)

_OPTIMIZE = StudyType(
    command="optimize",
    other_spelling="optimise",
    function="optimize",
    summary="Search for the best setting of some factors.",
    title="Search for the best setting",
    options={
        "response": Option(
            "--response",
            "The objective. Give two for the trade between them.  [default: the first]",
            "texts",
            form=FormField("Objective"),
        ),
        "minimize": Option(
            "--minimize",
            "The lowest value is the best.",
            "switch",
            form=FormField("The best is", "the highest", when_set="the lowest"),
        ),
        "maximize": Option(
            "--maximize",
            "An objective whose highest value is the best, even with --minimize.",
            metavar="RESPONSE",
            form=FormField("A second objective, whose best is the highest", "none"),
        ),
        "factors": Option(
            "--factor",
            "A parameter to vary, perhaps with its range, or with its levels if it is text.",
            "factors",
            metavar="NAME[=LOW,HIGH]",
        ),
        "distributions": DISTRIBUTIONS,
        "constraints": Option(
            "--constraint",
            'A limit on a response, such as "risk <= 0.05".',
            "texts",
            form=FormField("Constraints, such as risk <= 0.05; served >= 90", "none"),
        ),
        "runs": Option(
            "--runs",
            "The replications that the search may use.  [default: 200]",
            "integer",
            form=FormField("Runs for the search", "200"),
        ),
        "present": Option(
            "--present",
            "A factor's value in the setting to compare with.  [default: its default]",
            "pairs",
            metavar="FACTOR=VALUE",
            form=FormField("The present setting, such as area=300 pumps=2", "the defaults"),
        ),
        "replications": Option(
            "-n --replications",
            "The fresh replications that measure the answer.  [default: runs / 10, at least 30]",
            "integer",
        ),
        **shared_options(without=("replications",)),
    },
    files=("progress.png", "profiles.png", "front.png"),
)

_STEADY = StudyType(
    command="steady",
    function="steady",
    summary="Estimate a long-run mean, from a workflow or a table.",
    title="Estimate a steady-state mean",
    methods={"paths": "One or two long runs", "parallel": "Many short runs"},
    options={
        "response": RESPONSE,
        "column": Option(
            "--column",
            "The field to analyse. In a table, name one for each run.",
            "texts",
            form=FormField("Field of the series", "the response's"),
        ),
        "by": Option("--by", "In a table, the column that tells runs apart.", metavar="COLUMN"),
        "decimal": Option(
            "--decimal", "In a table, the decimal mark.  [default: detected]", choices=(".", ",")
        ),
        "warmup": Option(
            "--warmup",
            "Leave out this many observations at the start.",
            "integer",
            form=FormField("Observations to leave out at the start", "0"),
        ),
        "order": Option(
            "--order",
            "For paths: the order, where 0 is batch means.  [default: from the data]",
            "integer",
        ),
        "batches": Option(
            "--batches", "For paths: the batches in each run.  [default: 1]", "integer"
        ),
        "plain": Option("--plain", "For paths: use the paper's plain, biased estimator.", "switch"),
        "checkpoints": Option(
            "--checkpoints",
            "For parallel: the times at which to take running averages.",
            "integers",
            metavar="A,B,...",
        ),
        "interval": Option(
            "--interval",
            "For parallel: the interval, where residual is the paper's.  [default: skew]",
            choices=("skew", "jackknife", "residual", "printed", "hotelling"),
        ),
        "precision": Option(
            "--precision",
            "For parallel: add runs until the half-width is this share of the mean.",
            metavar="0.02",
        ),
        "abs_precision": Option(
            "--abs-precision",
            "For parallel: add runs until the half-width is this, in the field's unit.",
            "number",
        ),
        **shared_options(without=("caching", "fractions", "interval", "rarest")),
    },
    files=("steady.png",),
)

_DATABASE = StudyType(
    command="database build",
    function="build_database",
    summary="Build a database, or resume or extend it.",
    title="Build a database for quick answers",
    options={
        "factors": FACTORS,
        "distributions": DISTRIBUTIONS,
        "points": Option(
            "--points",
            "The number of points to simulate.  [default: 49]",
            "integer",
            form=FormField("Points", "usual"),
        ),
        "size": Option(
            "--size",
            "The replications at each point.  [default: 10000]",
            "integer",
            form=FormField("Replications at each point", "10000"),
        ),
        "replications": Option(
            "-n --replications", "The replications that a query runs.  [default: 100]", "integer"
        ),
        "to": Option("--to", "The database's folder.  [default: results/<name>-database]", "path"),
        **shared_options(
            without=("replications", "caching", "fractions", "confidence", "interval", "rarest")
        ),
    },
    files=("database.png",),
)

_QUERY = StudyType(
    command="database query",
    function="query_database",
    summary="Answer for a new point from a few replications.",
    argument="directory",
    options={
        "set": Option("--set", "The new point.", "pairs", metavar="FACTOR=VALUE"),
        "response": RESPONSE,
        "controls": Option(
            "--controls",
            "How to choose the control variates.  [default: forward]",
            choices=("forward", "nearest"),
        ),
        "split": Option(
            "--split/--no-split",
            "Fit each fold's controls on the other folds.  [default: with forward]",
            "switch",
        ),
        "workflow": Option("--workflow", "Where the workflow is, if it has moved.", "path"),
        "replications": Option(
            "-n --replications",
            "The replications to run.  [default: as many as it was built for]",
            "integer",
        ),
        "out": Option(
            "--out", "Where the query's folder goes.  [default: DIRECTORY/queries]", "path"
        ),
        **run_options("confidence", "interval"),
        **declared(ComputingOptions),
    },
    files=("query.png",),
)

_NOT_FOR_CALIBRATION = ("replications", "caching", "fractions", "interval", "rarest")
_CALIBRATE = StudyType(
    command="calibrate",
    function="calibrate",
    summary="Fit parameters to observations, with their posterior.",
    title="Calibrate to observations",
    options={
        "observed": Option(
            "--observed",
            "The observations: a data actor's SADL file or its name, or a CSV file.",
            "texts",
            metavar="DATA.sadl",
            form=FormField("Observations", "a data actor's name or file"),
        ),
        "against": Option(
            "--against",
            "The output to compare them with, for all datasets or for each.",
            "texts",
            metavar="ACTOR.PORT",
            form=FormField("The output to compare them with", "actor.output"),
        ),
        "factors": Option(
            "--factor",
            "A parameter to calibrate, with the range of its prior.",
            "factors",
            metavar="NAME[=LOW,HIGH]",
        ),
        "distributions": Option(
            "--distribution",
            "A parameter to calibrate, with its prior, such as lognormal(0,0.5).",
            "pairs",
            metavar="NAME=DIST",
        ),
        "noise": Option(
            "--noise",
            "How observations scatter: normal, lognormal, poisson, negative-binomial or none, with "
            "any scale in brackets.  [default: normal, or none if the workflow is stochastic]",
            "texts",
            metavar="[FIELD=]NOISE",
            form=FormField("Noise of the observations", "normal, or none if stochastic"),
        ),
        "fields": Option(
            "--field",
            "Compare an observed field with an output's field of another name.",
            "pairs",
            metavar="OBSERVED=OUTPUT",
        ),
        "by": Option(
            "--by",
            "In a table with no time, a number that says which row is which.",
            "texts",
            metavar="FIELD",
            form=FormField("Numbers that say which row is which", "none"),
        ),
        "runs": Option(
            "--runs",
            "The most runs.  [default: 2000, or 200 for each factor]",
            "integer",
            form=FormField("The most runs", "2000"),
        ),
        "draws": Option(
            "--draws",
            "If deterministic: stop at so many effective draws. 0 only fits.  [default: 400]",
            "integer",
            form=FormField("Effective draws to stop at", "400"),
        ),
        "start": Option(
            "--start",
            "If deterministic: search from here alone.  [default: from several points]",
            "pairs",
            metavar="NAME=VALUE",
        ),
        **shared_options(without=_NOT_FOR_CALIBRATION),
    },
    files=(
        "fit.png",
        "posterior.png",
        "correlations.png",
        "residuals.png",
        "posterior.csv",
        "fit.csv",
    ),
)

STUDIES = {
    "select": _SELECT,
    "sensitivity": _SENSITIVITY,
    "optimize": _OPTIMIZE,
    "calibrate": _CALIBRATE,
    "steady": _STEADY,
    "database": _DATABASE,
    "query": _QUERY,
}

COMMAND_GROUPS = {"database": "Simulate ahead of time, and answer on demand."}
"""The help of each command that only groups others."""

EML_STUDIES = {name: study for name, study in STUDIES.items() if study.title}
"""The studies that a <study> element can ask for, by its type."""


def folder_suffix(name: str, method: str | None = None) -> str:
    """Return what a study adds to the experiment's name, to name its results folder."""
    if method in STUDIES[name].separate_methods:
        return str(method)
    return name
