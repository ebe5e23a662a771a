"""Check a calibration's options, choose its method, and carry it out."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splashflow.errors import NOWHERE, Problems, invalid, located, suggest
from splashflow.experiment.redesign import Factors
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.experiment.space import Space, load_with_factors
from splashflow.experiment.trials import Trials
from splashflow.report.caveats import on_estimates
from splashflow.report.study import Report
from splashflow.spec import eml
from splashflow.spec.building import build_element
from splashflow.spec.digests import digest_bytes
from splashflow.spec.rules import FieldRule
from splashflow.stats.calibration import deterministic, stochastic
from splashflow.stats.calibration.noise import Likelihood, Series
from splashflow.stats.calibration.posterior import NothingFits, Posterior
from splashflow.stats.calibration.prior import Prior
from splashflow.studies.calibrate import priors
from splashflow.studies.calibrate.answer import Answer
from splashflow.studies.calibrate.model import REPEATED_RUNS, Model
from splashflow.studies.calibrate.noise import StatedNoise, noise_of, parse_noise
from splashflow.studies.calibrate.observed import Comparison, plan_comparison
from splashflow.studies.calibrate.report import make_report

_USUAL_RUNS, _RUNS_FOR_A_PARAMETER = 2000, 200
_USUAL_DRAWS = 400


@dataclass(frozen=True)
class Options:
    """The study's own options, as the caller gave them."""

    observed: Any
    against: str | Sequence[str]
    factors: Factors
    distributions: Mapping[str, str]
    noise: str | Sequence[str] | Mapping[str, str]
    fields: Mapping[str, str]
    by: str | Sequence[str]
    start: Mapping[str, float | str]
    runs: int | None
    draws: int | None


class Calibrate:
    """The study. If the caller gives no observations, it is the one that <study> describes."""

    def __init__(self, request: Request, options: Options) -> None:
        for name in ("replications", "caching", "fractions"):
            if request.options.get(name):
                raise invalid(
                    f"a calibration runs each point once, so it takes no {name}", "give runs"
                )
        distributions = priors.within_ranges(options.factors, options.distributions)
        project = load_with_factors(
            request,
            options.factors,
            distributions,
            replications=1,
            caching="off",
            needs_response=False,
        )
        self._space = Space(project)
        self._marginals = priors.marginals(self._space)
        self._prior = Prior(self._marginals)
        study = project.stated.study
        if options.observed is not None or study is None or study.type != "calibrate":
            study = eml.Study(type="calibrate")
        problems = Problems()
        graph = project.plan.graph
        noise = parse_noise(_noise_texts(options.noise))
        self._comparisons: list[Comparison] = []
        stated_noise = []
        for element in _elements(options, study):
            with located(element.at):
                texts = [*parse_noise(list(filter(None, [study.noise, element.noise]))), *noise]
                sd_fields = [text.sd_field for text in texts if text.sd_field]
                self._comparisons.append(plan_comparison(element, graph, sd_fields, problems))
                stated_noise.append(texts)
        self._comparisons = _with_distinct_names(self._comparisons)
        sources = [comparison.source.actor for comparison in self._comparisons]
        self._is_stochastic = any(graph.nodes[s].stochastic or graph.ancestors[s] for s in sources)
        self._series = [series for c in self._comparisons for series in c.series]
        self._read_noise(stated_noise)
        self._check_fields([*options.fields, *_as_list(options.by)])
        self._read_effort(options, study)
        if request.options.get("dry_run"):
            kind = "stochastic" if self._is_stochastic else "deterministic"
            message = f"a dry run shows only a few points; this {kind} calibration may make "
            problems.warn(NOWHERE, f"{message}{self._effort.runs:,} runs")
        self.project = replace(project, warnings=[*project.warnings, *problems.warnings])
        self.folder = request.folder(self.project, "calibrate")

    def _read_noise(self, stated: Sequence[Sequence[StatedNoise]]) -> None:
        parts, self._noise_texts = [], []
        names = [n for s in self._series for n in (s.field.name, f"{s.dataset}.{s.field.name}")]
        for comparison, texts in zip(self._comparisons, stated, strict=True):
            with located(comparison.element.at):
                for text in texts:
                    if text.field and text.field not in names:
                        message = f'"{text.field}" is not compared, so it has no noise'
                        raise invalid(message, suggest(text.field, names[::2]))
                for series in comparison.series:
                    noise, description = noise_of(series, texts, self._is_stochastic)
                    parts.append(Series(series.values, noise))
                    self._noise_texts.append(description)
        self._likelihood = Likelihood(parts)
        # An sd with no prior must come from the residuals, and a perfect fit would leave none.
        for series, part in zip(self._series, parts, strict=True):
            needs_residuals = part.noise.has_unknown_scale and part.noise.scale_prior is None
            if needs_residuals and len(part.observed) <= self._prior.size:
                raise invalid(
                    f'"{series.name}" has no more values than there are factors, which is too few '
                    "to estimate its noise from",
                    f'say how precise they are, as in --noise "{series.name}=normal(0.5)"',
                )

    def _check_fields(self, fields: Sequence[str]) -> None:
        known = [name for series in self._series for name in series.table]
        for name in fields:
            if name not in known:
                raise invalid(f'the observations have no field "{name}"', suggest(name, known))

    def _read_effort(self, options: Options, study: eml.Study) -> None:
        size = self._prior.size
        runs = study.runs if options.runs is None else options.runs
        draws = study.draws if options.draws is None else options.draws
        if self._is_stochastic and (options.start or draws is not None):
            message = "start and draws are for a deterministic workflow, and this one is stochastic"
            raise invalid(message, "leave them out; more runs give a better answer")
        least = (stochastic if self._is_stochastic else deterministic).least_runs(size)
        usual = max(_USUAL_RUNS, _RUNS_FOR_A_PARAMETER * size)
        self._effort = deterministic.Effort(
            require_int(usual if runs is None else runs, "runs", least),
            require_int(_USUAL_DRAWS if draws is None else draws, "draws", 0),
            priors.starting_values(options.start, self._space.names, self._marginals)
            if options.start
            else None,
        )

    def run(self, replicator: Replicator) -> Report:
        effort, names = self._effort, self._space.names
        expected = effort.runs
        if not self._is_stochastic:
            expected = min(expected, deterministic.usual_runs(len(names), effort.draws))
        trials = Trials(replicator, self._question(), expected)
        model = Model(
            trials, names, self._prior, self._comparisons, self._likelihood, self._is_stochastic
        )
        try:
            posterior = self._posterior(model)
        except NothingFits:
            trials.conclude()
            reasons = [str(problem) for problem, _ in model.mismatches.most_common(1)]
            message = "too few runs gave an output to compare, so there is no posterior"
            raise Incomplete("\n".join([message, *reasons])) from None
        findings = trials.conclude()
        answer = Answer(
            names=names,
            units=[domain.parameter.field.unit for domain in self._space.domains],
            priors=self._marginals,
            prior=self._prior,
            comparisons=self._comparisons,
            noise_texts=self._noise_texts,
            likelihood=self._likelihood,
            posterior=posterior,
            confidence=self.project.plan.experiment.confidence,
            effort=effort,
            model=model,
        )
        report = make_report(answer, self.folder)
        # Those are about each condition's estimates, on which the posterior does not rest.
        report.beside_the_point = on_estimates(findings)
        return report

    def _posterior(self, model: Model) -> Posterior:
        prior, likelihood, seed = self._prior, self._likelihood, self.project.plan.experiment.seed
        rng = np.random.default_rng([abs(seed), seed < 0])
        if self._is_stochastic:
            runs = self._effort.runs - REPEATED_RUNS
            return stochastic.calibrate(model, prior, likelihood, runs, rng)
        return deterministic.calibrate(model, prior, likelihood, self._effort, rng)

    def _question(self) -> list[object]:
        """Return all that decides which points are run."""
        tables = [column.tobytes() for series in self._series for column in series.table.values()]
        start = None if self._effort.start is None else self._effort.start.tolist()
        return [
            "calibrate",
            self._space.identity,
            digest_bytes(b"".join(tables)),
            [[str(c.source), c.matcher.steps()] for c in self._comparisons],
            self._noise_texts,
            [self._effort.runs, self._effort.draws, start],
        ]


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _noise_texts(noise: str | Sequence[str] | Mapping[str, str]) -> list[str]:
    if isinstance(noise, Mapping):
        return [f"{field}={text}" for field, text in noise.items()]
    return _as_list(noise)


def _elements(options: Options, study: eml.Study) -> list[eml.Compare]:
    """Return what is compared with what, from the caller or else from <study>."""
    at, observed, against = study.at, list(study.observed), list(study.against)
    if options.observed is not None:
        observed = _as_list(options.observed)
    against = _as_list(options.against) or against
    if not observed and not study.comparisons:
        remedy = "give --observed DATA.sadl and --against ACTOR.PORT"
        raise invalid("there are no observations to calibrate to", remedy, at)
    if len(against) not in (min(len(observed), 1), len(observed)):
        remedy = "give --against ACTOR.PORT once, or once for each dataset"
        raise invalid("each dataset needs an output to compare it with", remedy, at)
    rules = tuple(
        build_element(FieldRule, NOWHERE, name=name, source=source)
        for name, source in options.fields.items()
    )
    by = tuple(_as_list(options.by)) or study.by
    elements = []
    for index, data in enumerate(observed):
        parts: dict[str, Any] = {"observed": f"table {index + 1}", "table": data}
        if isinstance(data, str | os.PathLike):
            parts = {"observed": os.fspath(data)}
        output = against[index % len(against)]
        elements.append(
            build_element(eml.Compare, at, against=output, by=by, field_rules=rules, **parts)
        )
    return [*elements, *study.comparisons]


def _with_distinct_names(comparisons: list[Comparison]) -> list[Comparison]:
    """Put the dataset's name before that of each series whose field another dataset has too."""
    counts = Counter(series.name for c in comparisons for series in c.series)
    seen: Counter[str] = Counter()
    renamed = []
    for comparison in comparisons:
        members = []
        for series in comparison.series:
            name = f"{series.dataset}.{series.name}" if counts[series.name] > 1 else series.name
            seen[name] += 1
            members.append(replace(series, name=f"{name} {seen[name]}" if seen[name] > 1 else name))
        renamed.append(replace(comparison, series=members))
    return renamed
