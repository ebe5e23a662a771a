"""The action of a program whose Python scripts start warm."""

from dataclasses import dataclass

from splashflow.errors import Problems
from splashflow.plan.actions import Program
from splashflow.spec.sadl import Execution


@dataclass(frozen=True)
class WarmProgram(Program):
    """A program whose PYTHON commands are forked from a process that has their libraries."""

    runner = "warm"


def program_class(
    execution: Execution, commands: list[tuple[str, ...]], problems: Problems
) -> type[Program]:
    """Return the action's class for these commands. Warn if `warm` can have no effect on them."""
    if not execution.warm:
        return Program
    if execution.host:
        problems.warn(execution.at, "a script on another host starts cold", "leave out warm")
    elif not any(words[0] == "PYTHON" for words in commands):
        message = "only a command that begins with PYTHON can start warm"
        problems.warn(execution.at, message, "write PYTHON for the interpreter, or leave out warm")
    else:
        return WarmProgram
    return Program
