"""Private. The command line: a thin front over `api`. Each command imports what it needs, late."""

import click

from splashflow._version import __version__
from splashflow.cli import experiments, files, models, sharing, studies, studio
from splashflow.cli.common import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="splashflow")
def main() -> None:
    """Link simulators into one model, run experiments on it, and get valid intervals."""


for _command in studies.commands():
    main.add_command(_command)
for _module in (experiments, files, models, sharing, studies, studio):
    for _name, _command in vars(_module).items():
        if isinstance(_command, click.Command) and not _name.startswith("_"):
            main.add_command(_command)
