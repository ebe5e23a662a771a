"""The commands that bring a model in, and test it."""

import shlex
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import (
    BAD_INPUT,
    FAILED,
    PATH,
    json_option,
    pairs_option,
    print_json,
    say,
)
from splashflow.cli.options import given, with_options
from splashflow.options.run import run_options

if TYPE_CHECKING:
    from splashflow.wizard.documents import Answers
    from splashflow.wizard.draft import Draft
    from splashflow.wizard.trial import TrialRequest


class _WrapCommand(click.Command):
    """Takes all that follows a command as its arguments. An FMU has none, so options may follow it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.allow_interspersed_args = bool(args) and args[0].lower().endswith(".fmu")
        return super().parse_args(ctx, args)


@click.command(cls=_WrapCommand)
@click.argument("command", nargs=-1)
@click.option(
    "--input", "inputs", type=PATH, multiple=True, help="A file that it reads, by that name."
)
@click.option(
    "--output", "outputs", type=PATH, multiple=True, help="A file that it writes.  [default: all]"
)
@click.option("--data", type=PATH, help="Describe this dataset, in place of a command.")
@click.option("--stdin", type=PATH, help="A sample of its standard input.")
@click.option("--name", help="The model's name.  [default: its program's]")
@click.option("--dir", "folder", type=PATH, default=".", help="Where to write.  [default: here]")
@click.option(
    "--seed", metavar="PARAMETER", help="The parameter that takes the seed.  [default: by its name]"
)
@click.option("--deterministic", is_flag=True, help="It has no randomness.")
@pairs_option("--unit", "units", "FIELD=UNIT", "A field's or parameter's unit.")
@pairs_option(
    "--measure",
    "measures",
    "FIELD=total",
    "What a row holds: total, average or cumulative.  [default: instant]",
)
@click.option(
    "--stamp",
    metavar="start|end|middle",
    help="Where in its tick a row's time stamp lies.  [default: end, or the period that a date names]",
)
@pairs_option("--factor", "factors", "PARAMETER=A,B,C", "Vary a parameter over these levels.")
@click.option(
    "--response",
    "responses",
    multiple=True,
    help="An output field to make a response of.  [default: the first five]",
)
@click.option("--exit-code", type=int, default=0, help="The exit status that means success.")
@click.option("--timeout", metavar="10m", help="The time limit for the trial run.")
@json_option
def wrap(
    command: tuple[str, ...], name: str | None, folder: Path, as_json: bool, **flags: Any
) -> None:
    """Run COMMAND once in a scratch folder, and write its SADL and a workflow.

    COMMAND may also be an FMU, which is read and not run. With no COMMAND, it asks.
    """
    from splashflow.wizard import wrapping
    from splashflow.wizard.documents import Answers

    parts = ("seed", "deterministic", "units", "measures", "stamp", "responses", "exit_code")
    factors = {factor: levels.split(",") for factor, levels in flags["factors"].items()}
    answers = Answers(factors=factors, **{part: flags[part] for part in parts})
    if flags["data"] and command:
        raise click.UsageError("give a command or --data, not both")
    if flags["data"]:
        written = wrapping.write_data(flags["data"], name, folder, answers)
    else:
        draft = wrapping.try_command(_request(command, flags), name, folder)
        written = wrapping.write_model(draft, answers if command else _interview(draft, answers))
    say(*written.problems)
    if as_json:
        print_json({"format_version": 1, **asdict(written)})
    else:
        click.echo(f"Wrote {', '.join(written.files)}")
        click.echo(
            "\n  - ".join(["Still to supply:", *written.to_supply]) if written.to_supply else ""
        )
        verb, file = (
            ("run", written.workflow) if written.workflow else ("repo add", written.files[0])
        )
        click.echo(f"Then: splashflow {verb} {shlex.quote(file)}")
    sys.exit(BAD_INPUT if written.problems else 0)


def _request(command: tuple[str, ...], flags: dict[str, Any]) -> "TrialRequest":
    """Return the trial run to make. With no command, ask the user for it."""
    from splashflow.spec.duration import seconds
    from splashflow.spec.reader import split_words
    from splashflow.wizard.trial import TrialRequest

    inputs, outputs = flags["inputs"], flags["outputs"]
    if not command:
        command = (click.prompt("The command that runs the model", err=True),)
        inputs += tuple(map(Path, _ask("Files that it reads, if the command does not name them")))
        outputs += tuple(map(Path, _ask("Files that it writes (none: find them)")))
    is_line = len(command) == 1 and not Path(command[0][:255]).is_file()
    words = split_words(command[0]) if is_line else command
    timeout = seconds(flags["timeout"]) if flags["timeout"] else None
    return TrialRequest(words, inputs, outputs, flags["stdin"], flags["exit_code"], timeout)


def _ask(question: str, choices: list[str] | None = None, default: str = "") -> list[str]:
    """Ask for words, and ask again until all of them are among the choices."""

    def words(answer: str) -> list[str]:
        try:
            given_words = shlex.split(answer)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if wrong := [word for word in given_words if choices and word not in choices]:
            raise click.BadParameter(f'"{wrong[0]}" is not one of {", ".join(choices or ())}')
        return given_words

    listed = f" ({', '.join(choices)})" if choices else ""
    answer: list[str] = click.prompt(
        question + listed, default=default, show_default=bool(default), value_proc=words, err=True
    )
    return answer


def _interview(draft: "Draft", answers: "Answers") -> "Answers":
    """Ask the user about the seed, the factors and the responses that the trial run offers."""
    from splashflow.wizard.documents import likely_seed

    names = [parameter.name for parameter in draft.parameters]
    measures = [measure.name for _, measure in draft.offered_outputs]
    stochastic = click.confirm(
        "Is the model stochastic?", default=not answers.deterministic, err=True
    )
    seed = answers.seed or likely_seed(draft) or ""
    seeds = _ask("Which parameter takes the seed", names, seed) if stochastic and names else []
    free = [name for name in names if name not in seeds]
    varied = _ask("Which parameters to vary", free) if free else []
    factors = {}
    for factor in varied:
        levels = ",".join(_ask(f"Levels of {factor}")).split(",")
        factors[factor] = [level for level in levels if level]
    responses = (
        _ask("Which outputs are responses", measures, shlex.join(measures[:1])) if measures else []
    )
    units = {name: " ".join(unit) for name in responses if (unit := _ask(f"Unit of {name}"))}
    return replace(
        answers,
        seed=next(iter(seeds), None),
        deterministic=not stochastic,
        factors={**answers.factors, **factors},
        responses=responses,
        units={**answers.units, **units},
    )


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "-n",
    "--runs",
    type=click.IntRange(2),
    default=20,
    show_default=True,
    help="How many seeds to try.",
)
@with_options(run_options("experiment", "seed", "set", "out", "workers"))
@json_option
def diagnose(file: Path, runs: int, as_json: bool, **options: Any) -> None:
    """Test that each model uses its seed, repeats itself, and is independent of the others."""
    from splashflow.api import studies

    report = studies.diagnose(file, runs, progress=True, **given(options))
    if as_json:
        print_json(report.data)
    else:
        click.echo(report.conclusion)
    sys.exit(0 if report.data["ok"] else FAILED)
