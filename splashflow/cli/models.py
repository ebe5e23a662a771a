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
    run_options,
    say,
)

if TYPE_CHECKING:
    from splashflow.wizard.documents import Answers
    from splashflow.wizard.draft import Draft
    from splashflow.wizard.trial import Request


@click.command(context_settings={"allow_interspersed_args": False})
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
    "--seed", metavar="PARAMETER", help="The one that takes the seed.  [default: by its name]"
)
@click.option("--deterministic", is_flag=True, help="It has no randomness.")
@pairs_option("--unit", "units", "FIELD=UNIT", "A field's or parameter's unit.")
@pairs_option(
    "--measure", "measures", "FIELD=total", "Or average or cumulative.  [default: instant]"
)
@click.option("--stamp", metavar="start|end", help="Of the tick that a row covers.  [default: end]")
@pairs_option("--factor", "factors", "PARAMETER=A,B,C", "Vary a parameter over these levels.")
@click.option(
    "--response", "responses", multiple=True, help="An output field.  [default: the first five]"
)
@click.option("--exit-code", type=int, default=0, help="The exit status that means success.")
@click.option("--timeout", metavar="10m", help="For the trial run.")
@json_option
def wrap(
    command: tuple[str, ...], name: str | None, folder: Path, as_json: bool, **flags: Any
) -> None:
    """Run COMMAND once in a scratch folder, and write its SADL and a workflow.

    With no COMMAND, it asks.
    """
    from splashflow.wizard import wrapping
    from splashflow.wizard.documents import Answers

    parts = ("seed", "deterministic", "units", "measures", "stamp", "responses", "exit_code")
    factors = {factor: levels.split(",") for factor, levels in flags["factors"].items()}
    answers = Answers(factors=factors, **{part: flags[part] for part in parts})
    if flags["data"] and command:
        raise click.UsageError("give a command or --data, not both")
    if flags["data"]:
        done = wrapping.write_data(flags["data"], name, folder, answers)
    else:
        made = wrapping.try_command(_request(command, flags), name, folder)
        done = wrapping.write_model(made, answers if command else _interview(made, answers))
    say(*done.problems)
    if as_json:
        print_json({"format_version": 1, **asdict(done)})
    else:
        click.echo(f"Wrote {', '.join(done.files)}")
        click.echo("\n  - ".join(["Still to supply:", *done.to_supply]) if done.to_supply else "")
        verb, file = ("run", done.workflow) if done.workflow else ("repo add", done.files[0])
        click.echo(f"Then: splashflow {verb} {shlex.quote(file)}")
    sys.exit(BAD_INPUT if done.problems else 0)


def _request(command: tuple[str, ...], flags: dict[str, Any]) -> "Request":
    from splashflow.spec.duration import seconds
    from splashflow.spec.reader import split_words
    from splashflow.wizard.trial import Request

    inputs, outputs = flags["inputs"], flags["outputs"]
    if not command:
        command = (click.prompt("The command that runs the model", err=True),)
        inputs += tuple(map(Path, _ask("Files that it reads, if the command does not name them")))
        outputs += tuple(map(Path, _ask("Files that it writes (none: find them)")))
    is_line = len(command) == 1 and not Path(command[0][:255]).is_file()
    words = split_words(command[0]) if is_line else command
    timeout = flags["timeout"] and seconds(flags["timeout"])
    return Request(words, inputs, outputs, flags["stdin"], flags["exit_code"], timeout)


def _ask(question: str, choices: list[str] | None = None, default: str = "") -> list[str]:
    """Words, asked for again until they are among the choices."""

    def words(answer: str) -> list[str]:
        try:
            found = shlex.split(answer)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if wrong := [word for word in found if choices and word not in choices]:
            raise click.BadParameter(f'"{wrong[0]}" is not one of {", ".join(choices or ())}')
        return found

    listed = f" ({', '.join(choices)})" if choices else ""
    answer: list[str] = click.prompt(
        question + listed, default=default, show_default=bool(default), value_proc=words, err=True
    )
    return answer


def _interview(made: "Draft", answers: "Answers") -> "Answers":
    from splashflow.wizard.documents import likely_seed

    names = [parameter.name for parameter in made.parameters]
    measures = [measure.name for _, measure in made.measures]
    stochastic = click.confirm(
        "Is the model stochastic?", default=not answers.deterministic, err=True
    )
    seed = answers.seed or likely_seed(made) or ""
    seeds = _ask("Which parameter takes the seed", names, seed) if stochastic and names else []
    free = [name for name in names if name not in seeds]
    factors = {
        factor: [
            level for word in _ask(f"Levels of {factor}") for level in word.split(",") if level
        ]
        for factor in (_ask("Which parameters to vary", free) if free else [])
    }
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
    "-n", "--runs", type=click.IntRange(2), default=20, show_default=True, help="Seeds to try."
)
@run_options("experiment", "seed", "set", "out", "workers")
@json_option
def diagnose(file: Path, as_json: bool, **options: Any) -> None:
    """Test that each model uses its seed, repeats itself, and is independent of the others."""
    from splashflow.api import diagnosing

    data, words = diagnosing.diagnose(file, progress=True, **options)
    if as_json:
        print_json(data)
    else:
        click.echo(words)
    sys.exit(0 if data["ok"] else FAILED)
