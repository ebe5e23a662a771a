"""Private. The command line: a thin front over `api`. Each command imports what it needs, late."""

from types import ModuleType

import click

from splashflow._version import __version__
from splashflow.cli import experiments
from splashflow.cli.common import Commands


class _AllCommands(Commands):
    """Has the commands of experiments at once, and makes the others when one of them is wanted."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            self._add_others()
        return super().get_command(ctx, cmd_name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_others()
        return super().list_commands(ctx)

    def add_module(self, module: ModuleType) -> None:
        """Add a module's public commands."""
        for name, command in vars(module).items():
            if isinstance(command, click.Command) and not name.startswith("_"):
                self.add_command(command)

    def _add_others(self) -> None:
        from splashflow.cli import files, models, sharing, studies, studio

        for command in studies.commands():
            self.add_command(command)
        for module in (files, models, sharing, studies, studio):
            self.add_module(module)


@click.group(cls=_AllCommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="splashflow")
def main() -> None:
    """Link simulators into one model, run experiments on it, and get valid intervals."""


main.add_module(experiments)
