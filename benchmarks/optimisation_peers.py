"""Other solvers on the problems of benchmarks/optimisation.py, with the same budget of runs.

They need `pip install optuna cma cmaes`. Each returns the point that it takes for the best.
"""

import contextlib
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from optimisation_problems import Floats, Problem, Seeds

Solver = Callable[[Problem, int, int], list[Any] | None]
"""Takes a problem, a budget and a seed. It returns None if it cannot take the problem."""


def fresh_seeds(count: int, rng: np.random.Generator) -> Seeds:
    return rng.integers(1, 2**31, count)


def means(problem: Problem, point: list[Any], seeds: Seeds) -> tuple[float, float]:
    """Return the mean cost, and how far the other response is beyond its limit as a share of it."""
    outputs = problem.simulate(point, seeds)
    excess = outputs["other"].mean() / problem.limit - 1 if problem.limit else -1
    return float(outputs["cost"].mean()), float(excess)


def has_levels(problem: Problem) -> bool:
    return any(isinstance(ends[0], str) for ends in problem.factors.values())


def from_cube(problem: Problem, shares: Floats) -> list[Any]:
    point = []
    for (low, high), share in zip(problem.factors.values(), np.clip(shares, 0, 1), strict=True):
        value = (
            low * (high / low) ** share if problem.is_logarithmic else low + share * (high - low)
        )
        point.append(round(value) if isinstance(low, int) else float(value))
    return point


def seeds_for_a_point(budget: int) -> int:
    """For solvers that assume no noise, and so get the same seeds at every point."""
    return 4 if budget <= 200 else 20


def tpe(problem: Problem, budget: int, seed: int) -> list[Any]:
    """Optuna's default sampler. Its answer is the best trial that met the limit."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seeds = fresh_seeds(seeds_for_a_point(budget), np.random.default_rng(seed))
    tried: list[tuple[float, float, list[Any]]] = []

    def suggested(trial: Any, name: str, ends: Any) -> Any:
        if isinstance(ends[0], str):
            return trial.suggest_categorical(name, ends)
        if isinstance(ends[0], int):
            return trial.suggest_int(name, *ends)
        return trial.suggest_float(name, *ends, log=problem.is_logarithmic)

    def objective(trial: Any) -> float:
        point = [suggested(trial, name, ends) for name, ends in problem.factors.items()]
        cost, excess = means(problem, point, seeds)
        if problem.limit:
            trial.set_constraint("limit", excess)
        tried.append((max(excess, 0), cost, point))
        return cost

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=budget // len(seeds))
    return min(tried)[2]


def cma_es(problem: Problem, budget: int, seed: int) -> list[Any]:
    """A generation shares its seeds, and the answer is the mean over the last fifth of them."""
    import cma

    rng, replications = np.random.default_rng(seed), 1 if budget <= 200 else 5
    if has_levels(problem):
        return mixed_cma_es(problem, budget // replications, replications, seed)
    seeds = fresh_seeds(replications, rng)
    options = {"bounds": [0, 1], "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy([0.5] * len(problem.factors), 0.25, options)

    def part(index: int, shares: Floats) -> float:
        return means(problem, from_cube(problem, shares), seeds)[index]

    lagrangian = cma.ConstrainedFitnessAL(
        lambda shares: part(0, shares), lambda shares: [part(1, shares)], logging=0, archives=()
    )
    centres = []
    for _ in range(budget // replications // strategy.popsize):
        seeds = fresh_seeds(replications, rng)
        generation = strategy.ask()
        strategy.tell(
            generation, [lagrangian(x) if problem.limit else part(0, x) for x in generation]
        )
        if problem.limit:
            lagrangian.update(strategy)
        centres.append(strategy.result.xfavorite)
    return from_cube(problem, np.mean(centres[-max(len(centres) // 5, 1) :], axis=0))


def mixed_cma_es(problem: Problem, points: int, replications: int, seed: int) -> list[Any]:
    """CatCMA with margin, for a problem with one level, one whole number and one real factor."""
    import cmaes

    rng = np.random.default_rng(seed)
    levels, (fewest, most), reals = problem.factors.values()
    wholes = list(range(fewest, most + 1))
    strategy = cmaes.CatCMAwM([reals], [wholes], [len(levels)], seed=seed)
    bests = []
    for _ in range(points // strategy.population_size):
        seeds = fresh_seeds(replications, rng)
        generation: list[Any] = [strategy.ask() for _ in range(strategy.population_size)]
        tried = [[levels[s.c[0].argmax()], int(s.z[0]), float(s.x[0])] for s in generation]
        costs = [means(problem, point, seeds)[0] for point in tried]
        strategy.tell(list(zip(generation, costs, strict=True)))
        bests.append(tried[int(np.argmin(costs))])
    last = bests[-max(len(bests) // 5, 1) :]
    discrete = statistics.mode(tuple(point[:2]) for point in last)
    return [*discrete, statistics.mean(p[2] for p in last if tuple(p[:2]) == discrete)]


def cobyqa(problem: Problem, budget: int, seed: int) -> list[Any] | None:
    """SciPy's trust-region method, from the centre."""
    from scipy import optimize

    if has_levels(problem):
        return None
    seeds = fresh_seeds(seeds_for_a_point(budget), np.random.default_rng(seed))
    limit = optimize.NonlinearConstraint(
        lambda shares: [means(problem, from_cube(problem, shares), seeds)[1]], -np.inf, 0
    )
    minimize: Any = optimize.minimize
    with contextlib.suppress(np.linalg.LinAlgError):
        ending = minimize(
            lambda shares: means(problem, from_cube(problem, shares), seeds)[0],
            np.full(len(problem.factors), 0.5),
            method="COBYQA",
            bounds=optimize.Bounds(0, 1),
            constraints=[limit] if problem.limit else [],
            options={"maxfev": budget // len(seeds), "initial_tr_radius": 0.25},
        )
        return from_cube(problem, ending.x)
    return None


PEERS: dict[str, Solver] = {"CMA-ES": cma_es, "TPE": tpe, "COBYQA": cobyqa}
