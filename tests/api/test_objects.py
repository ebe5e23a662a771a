"""Classes with Mesa's conventions, and callable objects, as models."""

import functools
import random

import numpy as np
import pandas as pd
import pytest
from support import model, plain, refused, workflow

import splashflow
from splashflow import Workflow


class Collector:
    """The parts of Mesa's DataCollector that are used."""

    def __init__(self):
        self.model_vars = {"total": []}

    def get_agent_vars_dataframe(self):
        index = pd.MultiIndex.from_tuples([(1, 7), (1, 8)], names=["Step", "AgentID"])
        return pd.DataFrame({"wealth": [3, 4]}, index)


class Base:
    """The parts of Mesa's Model that are used."""

    def __init__(self, *args, seed=None, rng=None, **kwargs):
        self.random, self.running = random.Random(rng if seed is None else seed), True
        self.total, self.datacollector = 0, Collector()

    def step(self):
        self.total += self.random.random()
        self.datacollector.model_vars["total"].append(self.total)


def flow_of(function, field=None, **options):
    flow = Workflow("w")
    flow.function(function, "f", **options)
    flow.response("y", "f.result", field, reduce="last")
    return flow


def stepped(cls, steps=3, **options):
    return flow_of(cls, "total", parameters={"steps": steps}, **options)


def run(flow, **options):
    return splashflow.run(flow, **{"workers": 1, "replications": 4, **options})


def test_a_class_gives_what_stepping_it_by_hand_gives(project):
    class Stopping(Base):
        def __init__(self, limit=2, seed=None):
            super().__init__(seed=seed)
            self.limit = limit
            self.datacollector.model_vars["seed"] = [seed]
            self.datacollector.model_vars["total"].append(0)

        def step(self):
            super().step()
            seeds = self.datacollector.model_vars["seed"]
            seeds.append(seeds[0])
            self.running = len(seeds) <= self.limit

    flow = stepped(Stopping, outputs=["result", "agents"])
    flow.vary("limit", [2, 9])
    result = run(flow)
    for condition, steps in ((1, 2), (2, 3)):
        table = result.output("f.result", 4, condition)
        draws = random.Random(int(table["seed"][0]))
        assert table["step"].tolist() == list(range(steps + 1))
        assert np.diff(table["total"]) == pytest.approx([draws.random() for _ in range(steps)])
    agents = plain(result.output("f.agents", 1, 1))
    assert agents == {"step": [1, 1], "agent": [7, 8], "wealth": [3, 4]}


class WithRng(Base):
    def __init__(self, rng=42):
        super().__init__(rng=rng)


class WithKeywords(Base):
    def __init__(self, size=1, **kwargs):
        super().__init__(**kwargs)


@pytest.mark.parametrize("cls", [WithRng, WithKeywords])
def test_a_class_gets_its_seed_however_it_takes_it(project, cls):
    result = run(stepped(cls))
    assert len(set(result.to_numpy())) == 4
    assert result.output("f")["step"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(("fixed", "fault"), [(None, "with no seed"), (42, "the same numbers")])
def test_a_class_that_drops_its_seed_fails(project, fixed, fault):
    class Dropping(Base):
        def __init__(self, seed=None):
            super().__init__(seed=fixed)

    with pytest.raises(splashflow.RunError, match=f"(?s)no replication succeeded.*{fault}"):
        run(stepped(Dropping))


def test_a_class_that_cannot_be_run_is_refused_with_the_lines_to_write(project):
    class Unseeded(Base):
        def __init__(self):
            super().__init__()

    class Runs:
        def run(self): ...

    with refused(r"super\(\).__init__\(seed=seed\)"):
        run(stepped(Unseeded))
    with refused('parameters={"steps": 100}'):
        run(flow_of(Base))
    with refused(r"(?s)no method step.*model = Runs\("):
        run(flow_of(Runs))
    with refused("Base objects cannot be called"):
        flow_of(Base())
    assert not (project.root / "results").exists()


SOURCE = """
    import random

    class Walker:
        made = 0
        log = []

        def __init__(self, seed):
            Walker.made += 1
            self.random, self.y = random.Random(seed), 0

        def step(self):
            self.log.append(1)
            self.y = 100 * Walker.made + len(self.log)

    class Counter:
        def __init__(self):
            self.calls = []

        def __call__(self, seed):
            self.calls.append(seed)
            return len(self.calls)

    counter = Counter()
"""


def test_a_class_and_an_object_from_sadl_keep_no_state(project):
    steps = 'steps datatype="integer" default="3"'
    project.write(
        m_py=SOURCE,
        a_sadl=model("m.py:Walker", parameters=[steps]),
        b_sadl=model("m.py:counter"),
        workflow_xml=workflow("a", "b", more='<response name="a" from="a.out" reduce="last"/>'),
    )
    result = project.run(replications=100)
    assert set(result.to_numpy("a")) == {103}
    assert set(result.to_numpy("y")) == {1}
    project.write(a_sadl=model("m.py:Walker"), b_sadl=model("m.py:Counter"))
    assert "how many steps Walker" in project.problems()
    assert "Counter has no method step()" in project.problems()


class Tally:
    def __init__(self):
        self.calls, self.rng, self.module = 0, np.random.default_rng(1), random
        self.count = lambda: self.calls

    def __call__(self):
        return self.add(1)

    def add(self, amount):
        self.calls += amount
        return self.count() + (self.rng.random() + self.module.random()) / 2


@pytest.mark.parametrize(
    "function", [Tally(), Tally().__call__, functools.partial(Tally.add, Tally(), 1)]
)
def test_each_run_has_a_copy_of_an_object_and_draws_of_its_own(project, function):
    values = run(flow_of(function), replications=100).to_numpy()
    assert set(values // 1) == {1}
    assert len(set(values)) == 100


def test_an_object_that_starts_its_generator_from_a_setting_fails(project):
    class Lazy:
        start = 5

        def __call__(self, seed):
            self.rng = np.random.default_rng(self.start)
            return self.rng.random()

    with pytest.raises(splashflow.RunError, match=r"(?s)no replication succeeded.*same numbers"):
        run(flow_of(Lazy()), replications=100)


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        ("def f(seed): return np.random.default_rng().random()", "cannot be repeated"),
        ("def f(seed): random.seed(42)", "random.seed(42), whose draws are the same"),
        ("class C:\n def __call__(self, seed): Random(x=1)\nf = C()", "the same in every run"),
        ("class C:\n def __init__(self): self.r = Random(1)\nf = C()", None),
        ("def f(seed): return default_rng([seed, 1]).random()", None),
    ],
)
def test_draws_that_do_not_follow_the_seed_get_a_warning(project, source, warning):
    project.write(m_py=source, a_sadl=model("m.py:f"), workflow_xml=workflow("a"))
    assert warning in project.warnings() if warning else not project.warnings()


def test_a_seed_under_another_name_gets_a_warning(project):
    def f(random_state=1):
        return random.Random(random_state).random()

    notes = run(flow_of(f), dry_run=True).to_dict()["notes"]
    assert 'the argument "random_state", which gets no seed' in notes[0]
