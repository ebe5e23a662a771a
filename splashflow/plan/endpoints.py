"""The ends of links."""

from dataclasses import dataclass

from splashflow.spec.rules import FieldRule
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Link
from splashflow.tables.frames import IndexName


@dataclass(frozen=True)
class Endpoint:
    """One end of a link: a port of a model, or a data actor as a whole."""

    actor: str
    port: str
    layout: Layout
    parameter: str | None = None
    """Set if the link names one parameter, and leaves the rest of its port alone."""
    table_from: str | None = None
    """The node that gives the data as a table in memory, if a loop stands between it and the actor."""
    is_stacked: bool = False
    """Whether it holds all the periods of a loop."""

    @property
    def node(self) -> str:
        """The node that its data comes from."""
        return self.table_from or self.actor

    def __str__(self) -> str:
        return self.actor if isinstance(self.layout, Actor) else f"{self.actor}.{self.port}"


def with_source_field(link: Link, source: Endpoint | None, parameter: str) -> Link:
    """Return a link to one parameter that takes the source's only field, whatever its name.

    The fields that only say which period a row belongs to do not count.
    """
    names = source.layout.fields if source else {}
    if parameter in names:
        return link
    fields = [name for name in names if name != link.slice and not isinstance(name, IndexName)]
    if link.field_rules or len(fields) != 1:
        return link
    rule = FieldRule(at=link.at, name=parameter, source=fields[0])
    return link.model_copy(update={"field_rules": (rule,)})
