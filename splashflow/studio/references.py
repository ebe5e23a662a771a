"""The names of parameters and actors in an experiment, kept right when the actors change."""

import contextlib
import shlex
from collections.abc import Callable, Iterator, Mapping

from splashflow.errors import InputError
from splashflow.plan.graph import Graph
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec.editing import Tree
from splashflow.spec.reader import split_words

Names = tuple[str, str, str]
"""A factor's, and those of the model and the data source that it is listed in."""


def found(parameters: Parameters, *names: str) -> Parameter | None:
    with contextlib.suppress(InputError):
        return parameters.find(*names)
    return None


def declared(eml: Tree) -> Iterator[tuple[Names, Tree, Tree]]:
    """Each <factor> with its parent. In Splash's style they lie in models and data sources."""
    places = [(parent, "", "") for parent in eml.all("experiment-factors")]
    for parent, model, source in places:
        places += [(one, one.attrs.get("name", ""), "") for one in parent.all("submodel")]
        places += [(one, model, one.attrs.get("name", "")) for one in parent.all("datasource")]
        for factor in parent.all("factor"):
            yield (factor.attrs.get("name", ""), model, source), factor, parent


def follow(eml: Tree, before: Graph, after: Graph, renamed: Mapping[str, str]) -> None:
    """Each name keeps its meaning, or goes with its actor."""

    def now(actor: str) -> str:
        outer, slash, inner = actor.partition("/")
        return renamed.get(outer, outer) + slash + inner

    def key(one: Parameter, name: Callable[[str], str] = str) -> tuple[str, ...]:
        return name(one.owner), one.datasource * (one.datasource != one.owner), one.field.name

    labels = {key(one): label for one, label in after.parameters.labels.items()}

    def factor(names: Names) -> Names | None:
        meant, means = found(before.parameters, *names), found(after.parameters, *names)
        if meant is None or (means and key(means) == key(meant, now)):
            return names
        if key(meant, now) in labels:
            return labels[key(meant, now)], "", ""
        return names if now(meant.owner) in after.actors else None

    _rewrite(
        eml, factor, lambda a: now(a) if now(a) in after.actors or a not in before.actors else None
    )


def drop_unknown(eml: Tree, graph: Graph) -> bool:
    """Whether there were any. While an actor cannot be read, nothing is known to be unknown."""
    was = eml.model_copy(deep=True)
    if None not in graph.actors.values():
        _rewrite(
            eml,
            lambda names: names if found(graph.parameters, *names) else None,
            lambda actor: actor if actor in graph.actors else None,
        )
    return eml != was


def _rewrite(
    eml: Tree, factor: Callable[[Names], Names | None], actor: Callable[[str], str | None]
) -> None:
    conditions = [one for listed in eml.all("experiments") for one in listed.all("condition")]
    levels = [
        ((f.attrs.get("name", ""), "", ""), f, one) for one in conditions for f in one.all("factor")
    ]
    for names, element, parent in [*declared(eml), *levels]:
        new = factor(names)
        if new is None or new[1:] != names[1:]:
            parent.children.remove(element)
        if new and new != names:
            element.set(name=new[0])
        if new and new[1:] != names[1:]:
            eml.child("experiment-factors").children.append(element)
    for caching in eml.all("caching"):
        for fraction in caching.all("fraction"):
            if name := actor(fraction.attrs.get("actor", "")):
                fraction.set(actor=name)
            else:
                caching.children.remove(fraction)
    for design in eml.all("design"):
        old = split_words(design.attrs.get("factors", ""))
        kept = [own[0] for name in old if (own := factor((name, "", "")))]
        if kept != old:
            design.set(factors=shlex.join(kept))
        if old and not kept:
            vary_nothing(eml)


def vary_nothing(eml: Tree) -> None:
    """A design that names no factor would vary all that are listed, or else all that SADL marks."""
    replications = eml.child("design").attrs.get("replications")
    for _, factor, parent in list(declared(eml)):
        if len(factor.all("value")) != 1:
            parent.children.remove(factor)
    if any(declared(eml)):
        eml.child("design").attrs = {"type": "full-factorial"}
        eml.child("design").set(replications=replications)
        return
    eml.drop("design")
    eml.drop("experiment-factors")
    if replications:
        eml.child("experiments").child("condition").set(replication=replications)
