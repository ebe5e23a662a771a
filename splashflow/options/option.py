"""The declaration of one option."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "text",
    "integer",
    "number",
    "path",
    "switch",
    "texts",  # text, and the flag may be repeated
    "integers",  # whole numbers with commas between them
    "pairs",  # NAME=VALUE, repeated, which makes a dict
    "factors",  # NAME or NAME=A,B, repeated, which makes a dict of lists
]


@dataclass(frozen=True)
class FormField:
    """How the studio asks for a study's option."""

    label: str
    placeholder: str = ""
    """What it shows while the option is not given."""
    when_set: str = "yes"
    """For a switch, what it shows when the option is given."""


@dataclass(frozen=True)
class Option:
    """How an option is written on the command line, and which values it takes.

    Its name and its default are those of the Python keyword. The command line passes on only the
    options that the user gave.
    """

    flags: str
    """Its spellings, with a space between them, as in "-n --replications"."""
    help: str
    kind: Kind = "text"
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    least: int | None = None
    """The smallest value of an integer."""
    required: bool = False
    form: FormField | None = None
    """Set for a study's option that is also an attribute of <study>."""
