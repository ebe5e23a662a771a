"""Keep an experiment's names of parameters and actors right when the workflow's actors change."""

import contextlib
import re
import shlex
from collections.abc import Callable, Iterator, Mapping

from splashflow.errors import InputError
from splashflow.plan.graph import Graph
from splashflow.plan.many_factors import is_pattern, matching
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec.editing import Tree
from splashflow.spec.reader import split_words

Names = tuple[str, str, str]
"""A factor's name, and those of the model and the data source that it is listed in, if any."""

# The attributes that name responses, by the tag of their element.
_RESPONSE_ATTRIBUTES = {
    "response": ("expression", "ratio"),
    "caching": ("response",),
    "stopping": ("responses",),
    "study": ("response", "maximize", "constraints"),
}


def find_parameter(parameters: Parameters, *names: str) -> Parameter | None:
    """Return the parameter that a factor's names refer to, or None if they name no single one."""
    with contextlib.suppress(InputError):
        return parameters.find(*names)
    return None


def labels_named(graph: Graph, name: str, *within: str) -> list[str]:
    """Return the labels of the parameters that a factor stands for. A pattern may have many."""
    with contextlib.suppress(InputError):
        if is_pattern(name, graph):
            return [graph.parameters.labels[match] for match in matching(graph, name, *within)]
        return [graph.parameters.labels[graph.parameters.find(name, *within)]]
    return []


def declared(eml: Tree) -> Iterator[tuple[Names, Tree, Tree]]:
    """Yield the names, the element and the parent of each <factor> in <experiment-factors>.

    In Splash's style, factors are nested in <submodel> and <datasource> elements.
    """
    parents = [(parent, "", "") for parent in eml.all("experiment-factors")]
    for parent, model, source in parents:  # the list grows as it is walked
        for child in parent.all("submodel"):
            parents.append((child, child.attrs.get("name", ""), ""))
        for child in parent.all("datasource"):
            parents.append((child, model, child.attrs.get("name", "")))
        for factor in parent.all("factor"):
            yield (factor.attrs.get("name", ""), model, source), factor, parent


def follow(
    eml: Tree, before: Graph, after: Graph, renamed: Mapping[str, str], *, drops: bool
) -> None:
    """Rewrite an experiment so that each name means what it did before the actors changed.

    `renamed` gives the actors' new names by their old ones. With `drops`, a name whose actor is gone
    is removed.
    """

    def new_name(actor: str) -> str:
        outer, slash, inner = actor.partition("/")
        return renamed.get(outer, outer) + slash + inner

    labels = {
        _identity(parameter, parameter.owner): label
        for parameter, label in after.parameters.labels.items()
    }

    def follow_factor(names: Names) -> Names | None:
        old = find_parameter(before.parameters, *names)
        if old is None:
            actor, dot, rest = names[0].partition(".")
            is_of_actor = dot and is_pattern(rest, before)
            return (new_name(actor) + dot + rest, *names[1:]) if is_of_actor else names
        wanted = _identity(old, new_name(old.owner))
        new = find_parameter(after.parameters, *names)
        if new and _identity(new, new.owner) == wanted:
            return names
        if wanted in labels:
            return labels[wanted], "", ""
        return names if new_name(old.owner) in after.actors or not drops else None

    def follow_actor(actor: str) -> str | None:
        is_gone = actor in before.actors and new_name(actor) not in after.actors
        return None if is_gone and drops else new_name(actor)

    _rewrite(eml, follow_factor, follow_actor)


def follow_responses(root: Tree, renamed: Mapping[str, str]) -> None:
    """Give responses their new names wherever a workflow or an experiment refers to them."""

    def rewritten(text: str) -> str:
        if text in renamed:
            return renamed[text]
        return re.sub(
            r"(?<![\w.])[^\W\d]\w*(?![\w(])", lambda word: renamed.get(word[0], word[0]), text
        )

    for element in root.walk():
        for name in _RESPONSE_ATTRIBUTES.get(element.tag, ()):
            if name in element.attrs:
                element.attrs[name] = rewritten(element.attrs[name])


def _identity(parameter: Parameter, owner: str) -> tuple[str, str, str]:
    """Return what identifies a parameter, if the actor that has it is named `owner`."""
    # A data source that has its actor's name is renamed with it.
    source = "" if parameter.datasource == parameter.owner else parameter.datasource
    return owner, source, parameter.field.name


def drop_unknown(eml: Tree, graph: Graph) -> bool:
    """Remove the factors and actors that the workflow lacks, and return whether there were any.

    While an actor cannot be read, nothing is removed, because any name might be one of its own.
    """
    original = eml.model_copy(deep=True)
    if None not in graph.actors.values():
        _rewrite(
            eml,
            lambda names: names if labels_named(graph, *names) else None,
            lambda actor: actor if actor in graph.actors else None,
        )
    return eml != original


def _rewrite(
    eml: Tree,
    map_factor: Callable[[Names], Names | None],
    map_actor: Callable[[str], str | None],
) -> None:
    """Replace each factor's and actor's name with what these return for it. None removes it."""
    for names, element, parent in [*declared(eml), *_in_conditions(eml)]:
        new_names = map_factor(names)
        if new_names is None:
            parent.children.remove(element)
        elif new_names[1:] != names[1:]:  # it leaves its <submodel> or <datasource>
            parent.children.remove(element)
            element.set(name=new_names[0])
            eml.child("experiment-factors").children.append(element)
        elif new_names != names:
            element.set(name=new_names[0])
    _rewrite_draws(eml, map_factor)
    _rewrite_actors(eml, map_actor)
    for study in eml.all("study"):
        _rewrite_study(study, map_factor, map_actor)
    for design in eml.all("design"):
        old_factors = split_words(design.attrs.get("factors", ""))
        new_factors = _mapped(design.attrs.get("factors", ""), map_factor)
        if new_factors != old_factors:
            design.set(factors=shlex.join(new_factors))
        if old_factors and not new_factors:
            vary_nothing(eml)


def _mapped(words: str, map_factor: Callable[[Names], Names | None]) -> list[str]:
    """Return the new names of those factors in a list that remain."""
    mapped = [map_factor((name, "", "")) for name in split_words(words)]
    return [names[0] for names in mapped if names]


def _rewrite_draws(eml: Tree, map_factor: Callable[[Names], Names | None]) -> None:
    for uncertain in eml.all("uncertain"):
        if names := map_factor((uncertain.attrs.get("name", ""), "", "")):
            uncertain.set(name=names[0])
        else:
            eml.children.remove(uncertain)
    for correlation in eml.all("correlation"):
        between = correlation.attrs.get("between", "")
        new_pair = _mapped(between, map_factor)
        if len(new_pair) < len(split_words(between)):
            eml.children.remove(correlation)
        elif new_pair != split_words(between):
            correlation.set(between=shlex.join(new_pair))


def _rewrite_actors(eml: Tree, map_actor: Callable[[str], str | None]) -> None:
    for parent_tag, tag, attribute in (
        ("caching", "fraction", "actor"),
        ("seeds", "first", "name"),
    ):
        for parent in eml.all(parent_tag):
            for element in parent.all(tag):
                if name := map_actor(element.attrs.get(attribute, "")):
                    element.set(**{attribute: name})
                else:
                    parent.children.remove(element)
    for rerun in eml.all("rerun"):
        actors = [name for name in map(map_actor, split_words(rerun.text)) if name]
        if actors != split_words(rerun.text):
            rerun.text = shlex.join(actors)


def _rewrite_study(
    study: Tree,
    map_factor: Callable[[Names], Names | None],
    map_actor: Callable[[str], str | None],
) -> None:
    """Rename what a study names. What is gone stays, as dropping it would change the question."""

    def factor(word: str) -> str:
        name, equals, value = word.partition("=")
        return (map_factor((name, "", "")) or (name,))[0] + equals + value

    def output(word: str) -> str:
        actor, dot, port = word.partition(".")
        return (map_actor(actor) or actor) + dot + port

    def dataset(word: str) -> str:
        return word if "." in word else output(word)

    renamers = {"decreasing": factor, "present": factor, "against": output, "observed": dataset}
    for element in study.walk():
        for name in renamers.keys() & element.attrs.keys():
            text = element.attrs[name]
            words = split_words(text) if element is study else [text]
            if (renamed := list(map(renamers[name], words))) != words:
                element.attrs[name] = shlex.join(renamed) if element is study else renamed[0]


def _in_conditions(eml: Tree) -> Iterator[tuple[Names, Tree, Tree]]:
    """Yield the names, the element and the parent of each <factor> in a listed condition."""
    for listed in eml.all("experiments"):
        for condition in listed.all("condition"):
            for factor in condition.all("factor"):
                yield (factor.attrs.get("name", ""), "", ""), factor, condition


def vary_nothing(eml: Tree) -> None:
    """Reduce an experiment to one condition, keeping its fixed values and its replications.

    Emptying the design's factors is not enough. Such a design would vary all the factors that are
    declared, or else all that SADL marks.
    """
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
