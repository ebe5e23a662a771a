"""Reads and checks an experiment's uncertain inputs, and makes the actors that take them random."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from splashflow.errors import NOWHERE, InputError, Location, Problems, invalid
from splashflow.plan import key_parts
from splashflow.plan.actions import Convert
from splashflow.plan.continuous import Continuous
from splashflow.plan.distributions import Discrete, Distribution, parse_distribution
from splashflow.plan.graph import Graph, Node
from splashflow.plan.parameters import Binding, Parameter, checked, full_name
from splashflow.plan.sampler import SCRAMBLE
from splashflow.plan.settings import Overrides
from splashflow.plan.uncertain_inputs import UncertainInputs
from splashflow.spec import eml as xml
from splashflow.spec.building import build_element
from splashflow.stats.sampling import copula_weights

_NEGLIGIBLE = 1e-9
"""A distribution may have this much beyond a bound. If such a value is ever drawn, the run stops."""
_MOST_SCRAMBLE_POINTS = 2**20


def with_uncertainty(graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> Graph:
    """Return the graph with the uncertain inputs of an experiment. Without any, it is unchanged."""
    if None in graph.actors.values():
        return graph  # A model could not be read, so its parameters are unknown.
    reader = _Reader(graph, eml, given, problems)
    inputs = reader.inputs()
    if not inputs.drawn:
        return replace(graph, uncertain=inputs)
    nodes = {}
    if inputs.is_sobol:
        nodes[SCRAMBLE] = Node(SCRAMBLE, "scramble", eml.at, Convert({}), {}, stochastic=True)
    for name, node in graph.nodes.items():
        nodes[name] = _with_draws(node, inputs, graph)
    actors = dict(graph.actors) | dict.fromkeys(inputs.variates.values(), True)
    return replace(graph, nodes=nodes, actors=actors, uncertain=inputs)


def _with_draws(node: Node, inputs: UncertainInputs, graph: Graph) -> Node:
    """Return a node that is random if it has variates, and follows the actors whose it uses."""
    drawn = [binding for binding in node.all_bindings if binding.parameter in inputs.drawn]
    if not drawn:
        return node
    sources = {SCRAMBLE} if inputs.is_sobol else set()
    for binding in drawn:
        weights = inputs.weights[graph.parameters.labels[binding.parameter]]
        sources.update(inputs.variates[variate] for variate in weights)
    names = sorted(binding.field.name for binding in drawn)
    return replace(
        node,
        meaning={**node.meaning, key_parts.UNCERTAIN: [names, sorted(sources)]},
        stochastic=node.stochastic or node.name in sources,
        is_random_by_draws=not node.stochastic and node.name in sources,
        draws_from=frozenset(sources - {node.name}),
    )


class _Reader:
    """Combines what EML and the caller say. The caller's word on a parameter replaces EML's."""

    def __init__(self, graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> None:
        self.graph, self.eml, self.given, self.problems = graph, eml, given, problems
        self.labels = graph.parameters.labels
        self.places: dict[Parameter, Location] = {}
        """Where each parameter was declared uncertain."""
        self.drawn: dict[Parameter, Distribution] = {}
        self.spread: dict[Parameter, Distribution] = {}

    def inputs(self) -> UncertainInputs:
        self._read_distributions()
        self._give_way_to_caller()
        self._give_way_to_design()
        for parameter, distribution in self.drawn.items():
            with self.problems.catching(self.places[parameter]):
                self._check_bounds(parameter, distribution)
        correlations = dict(self._correlations())
        variates, weights = self._variates(correlations)
        is_sobol, points = self._sampling()
        return UncertainInputs(
            self.drawn, self.spread, correlations, variates, weights, is_sobol, points
        )

    def _read_distributions(self) -> None:
        from_caller = []
        for name, text in self.given.uncertain.items():
            with self.problems.catching(NOWHERE):
                from_caller.append(uncertain_element(NOWHERE, name, text))
        for elements in (self.eml.uncertain, from_caller):
            seen = set()
            for element in elements:
                with self.problems.catching(element.at):
                    parameter = self.graph.parameters.find(element.name)
                    if parameter in seen:
                        raise invalid(f'"{element.name}" has two distributions', "keep one")
                    seen.add(parameter)
                    if parameter.field.experiment_factor is False:
                        raise invalid(
                            f'"{element.name}" is uncertain, but its model says that it is no factor',
                            f'set experiment_factor="true" at {parameter.field.at}',
                        )
                    self.places[parameter] = element.at
                    self.drawn[parameter] = parse_distribution(
                        element.distribution, parameter, element.at.folder, self.graph.digests
                    )

    def _give_way_to_caller(self) -> None:
        """Stop drawing the parameters to which the caller gives a value, or levels."""
        by_caller = self._uncertain_among(list(self.given.uncertain))
        factors = [f.name for f in self.eml.given_factors if f.values or f.distribution]
        for parameter in self._uncertain_among([*self.given.settings, *factors]):
            label = self.labels[parameter]
            if parameter in by_caller:
                self.problems.error(NOWHERE, f'"{label}" is both uncertain and set', "keep one")
            else:
                message = f'"{label}" takes the values that you gave, and is not drawn'
                self.problems.warn(self.places[parameter], message)
            del self.drawn[parameter]

    def _give_way_to_design(self) -> None:
        """Hand the design the uncertain parameters that it names, or all if it has no others."""
        design = self.eml.design
        if design is None or design.type == "table":
            return
        taken = self._uncertain_among(list(design.factors))
        has_factors = any([design.factors, self.eml.factors, self.eml.submodels]) or any(
            p.field.experiment_factor and p not in self.drawn for p in self.graph.parameters.all
        )
        if not has_factors and design.type != "full-factorial":
            taken = list(self.drawn)
        for parameter in taken:
            self.spread[parameter] = self.drawn.pop(parameter)
            self.problems.warn(
                self.places[parameter],
                f'"{self.labels[parameter]}" is a factor of the design, so it is spread over its '
                "distribution, and not drawn in each replication",
            )

    def _uncertain_among(self, names: list[str]) -> list[Parameter]:
        """Return the drawn parameters that these name. An unknown name is reported elsewhere."""
        parameters = []
        for name in names:
            with Problems().catching(NOWHERE):
                parameters.append(self.graph.parameters.find(name))
        return [parameter for parameter in dict.fromkeys(parameters) if parameter in self.drawn]

    def _check_bounds(self, parameter: Parameter, distribution: Distribution) -> None:
        """Refuse a distribution that reaches beyond what the parameter, or a model, allows."""
        if isinstance(distribution, Discrete):
            values = list(distribution.values)
        else:
            values = distribution.quantiles(np.array([_NEGLIGIBLE, 0.5, 1 - _NEGLIGIBLE]))
        bindings = [
            binding
            for node in self.graph.nodes.values()
            for binding in node.all_bindings
            if binding.parameter is parameter
        ]
        for binding in [Binding(parameter, parameter.field), *bindings]:
            try:
                for value in values:
                    binding.value(checked(value, parameter.field))
            except InputError as error:
                raise _out_of_bounds(self.labels[parameter], distribution, binding, error) from None

    def _correlations(self) -> Iterator[tuple[tuple[Parameter, Parameter], float]]:
        from_caller = []
        for names, rank in self.given.correlations.items():
            between = names.split(",") if isinstance(names, str) else names
            with self.problems.catching(NOWHERE):
                from_caller.append(
                    build_element(xml.Correlation, NOWHERE, between=between, rank=rank)
                )
        order = list(self.labels)
        for elements in (self.eml.correlations, from_caller):
            seen = set()
            for element in elements:
                with self.problems.catching(element.at):
                    a, b = sorted(self._pair(element), key=order.index)
                    if (a, b) in seen:
                        raise invalid("these two have a second correlation", "keep one")
                    seen.add((a, b))
                    if a in self.drawn and b in self.drawn:
                        yield (a, b), element.rank

    def _pair(self, element: xml.Correlation) -> list[Parameter]:
        """Return the two parameters of a correlation, if they can have one."""
        pair = [self.graph.parameters.find(name.strip()) for name in element.between]
        if len(pair) != 2 or pair[0] is pair[1]:
            raise invalid("a correlation is between two parameters", "name two different ones")
        for parameter in pair:
            label, distribution = self.labels[parameter], self.drawn.get(parameter)
            if parameter not in self.places:
                raise invalid(f'"{label}" is not uncertain', "give it a distribution too")
            if parameter in self.spread:
                message = f'"{label}" is correlated, and the factors of a design are independent'
                raise invalid(message, "leave it out of the design, or remove the correlation")
            if isinstance(distribution, Discrete) and distribution.table:
                message = f'"{label}" comes from the rows of a table, and takes no correlation'
                raise invalid(message, "put both in the table, whose rows are drawn whole")
            if distribution and distribution.has_ties:
                message = f'"{label}" has tied values, so its rank correlation will be weaker'
                self.problems.warn(element.at, message)
        return pair

    def _variates(
        self, correlations: Mapping[tuple[Parameter, Parameter], float]
    ) -> tuple[dict[str, str], dict[str, dict[str, float]]]:
        """Return the variates and the weights, as `Sampler` has them.

        A parameter belongs to the first model that takes it, and is mixed only with the variates of
        that model and earlier ones. The columns of one table share the variate of the first.
        """
        owners: dict[Parameter, str] = {}
        for name, node in self.graph.nodes.items():
            for parameter in sorted((b.parameter for b in node.all_bindings), key=full_name):
                if parameter in self.drawn:
                    owners.setdefault(parameter, name)
        # A model with a problem has no node, and that problem is reported.
        self.drawn = {parameter: self.drawn[parameter] for parameter in owners}
        parameters = list(owners)
        ranks = np.identity(len(parameters))
        for row, column in np.ndindex(ranks.shape):
            if rank := correlations.get((parameters[row], parameters[column])):
                ranks[row, column] = ranks[column, row] = rank
        matrix = copula_weights(ranks)
        if matrix is None:
            self.problems.error(
                self.eml.correlations[0].at if self.eml.correlations else NOWHERE,
                "these correlations cannot all hold at once",
                "a pair that is not listed has a correlation of 0, so list it, or weaken the others",
            )
            matrix = np.identity(len(parameters))
        first_of_table: dict[object, Parameter] = {}
        variates: dict[str, str] = {}
        weights = {}
        for parameter, row_weights in zip(parameters, matrix.tolist(), strict=True):
            distribution = self.drawn[parameter]
            mix = {p: weight for p, weight in zip(parameters, row_weights, strict=True) if weight}
            if isinstance(distribution, Discrete) and distribution.table:
                mix = {first_of_table.setdefault(distribution.table, parameter): 1.0}
            variates |= {full_name(p): owners[p] for p in mix}
            weights[self.labels[parameter]] = {full_name(p): weight for p, weight in mix.items()}
        return variates, weights

    def _sampling(self) -> tuple[bool, int | None]:
        """Return whether to sample by Sobol points, and any size that is given for a scramble."""
        stated = self.eml.sampling or xml.Sampling()
        method = self.given.sampling or stated.method
        points = self.given.scramble_points or stated.points
        at = NOWHERE if self.given.sampling or self.given.scramble_points else stated.at
        if method not in ("random", "sobol"):
            self.problems.error(at, f'there is no sampling "{method}"', "use random or sobol")
        if method != "sobol":
            if self.given.scramble_points or (points and not self.given.sampling):
                self.problems.error(at, "only Sobol sampling has scrambles", "add --sampling sobol")
            return False, None
        if points and (points.bit_count() != 1 or points > _MOST_SCRAMBLE_POINTS):
            remedy = f"give a power of 2, such as 16 or 64, up to {_MOST_SCRAMBLE_POINTS:,}"
            self.problems.error(at, f"a scramble cannot have {points:,} points", remedy)
        if not self.drawn:
            message = "Sobol sampling changes nothing here, since no parameter is drawn"
            self.problems.warn(at, message, "it is for uncertain inputs, not for a model's seed")
        return bool(self.drawn), points


def uncertain_element(at: Location, name: str, distribution: object) -> xml.Uncertain:
    """Return the element for a distribution that was given in Python."""
    if not isinstance(distribution, str):
        message = f'the distribution of "{name}" cannot be {distribution!r}'
        raise invalid(message, 'give a text, such as "normal(0, 1)"', at)
    return build_element(xml.Uncertain, at, name=name, distribution=distribution)


def _out_of_bounds(
    label: str, distribution: Distribution, binding: Binding, error: InputError
) -> InputError:
    [problem] = error.problems
    field, remedy = binding.field, "change the distribution"
    if isinstance(distribution, Continuous) and field is binding.parameter.field:
        low = "-inf" if field.min is None else f"{field.min:.15g}"
        high = "inf" if field.max is None else f"{field.max:.15g}"
        remedy = (
            f"write truncated({distribution.text}, {low}, {high}), or take another distribution"
        )
    message = f'the distribution of "{label}" gives values that "{field.name}" cannot take'
    return invalid(f"{message}: {problem.remedy}", remedy)
