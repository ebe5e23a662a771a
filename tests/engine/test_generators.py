"""Generators that outlive a call are seeded for each run, however the function came by them."""

import os
import random
import sys
import types

import numpy as np
import pytest
from support import executed, model, workflow

import splashflow
from splashflow.engine import generators
from splashflow.engine.batch import RunFailed
from splashflow.plan.actions import Function

PRELUDE = "import functools, random, threading, types\nimport numpy as np\n"
KEEPERS = {
    "a global": """
rng = None
def f():
    global rng
    if rng is None:
        rng = np.random.default_rng(1)
    return rng.random()""",
    "a dict with one for each name": """
streams = {}
def f():
    name = random.choice("abc")
    return streams.setdefault(name, random.Random(1)).random()""",
    "a cache": """
@functools.cache
def stream(): return np.random.RandomState(1)
def f(): return stream().rand()""",
    "a bounded cache": """
@functools.lru_cache
def stream(name): return random.Random(name)
def f(): return stream(random.choice("abc")).random()""",
    "a class": """
class Model:
    draw = None
def f():
    Model.draw = Model.draw or np.random.default_rng(1).random
    return Model.draw()""",
    "an object": """
class Model:
    @functools.cached_property
    def rng(self): return random.Random(1)
model = Model()
def f(): return model.rng.random()""",
    "a thread's data": """
local = threading.local()
def f():
    if not hasattr(local, "rng"):
        local.rng = random.Random(1)
    return local.rng.random()""",
    "a closure": """
def make():
    rng = None
    def f():
        nonlocal rng
        rng = rng or random.Random(1)
        return rng.random()
    return f
f = make()""",
    "a module that the call imports": """
def f():
    import kept_helper
    return kept_helper.rng.random()""",
    "one that spawns": """
rng = np.random.default_rng(1)
def f(): return rng.spawn(1)[0].random()""",
}


@pytest.fixture
def worker(project, monkeypatch):
    """Start again as a new worker would, load the source's f, and return a way to run it."""
    project.put("kept_helper.py", "import random\nrng = random.Random(1)")
    monkeypatch.syspath_prepend(project.root)

    def start(source):
        sys.modules.pop("kept_helper", None)
        module = types.ModuleType("a_model")
        for name in ("_loaded", "_first_states", "_globals_after_import"):
            monkeypatch.setattr(generators, name, {})

        def load(_):
            exec(PRELUDE + source, vars(module))
            return module.f

        monkeypatch.setattr(generators.user_code, "load", load)
        function, kept = generators.load(Function("f"))

        def run(seed, *arguments):
            def call():
                kept.seed(seed)
                return function(*arguments)

            return kept.repeatably(call)

        run.module = module
        return run

    yield start
    sys.modules.pop("kept_helper", None)


@pytest.mark.parametrize("keeper", KEEPERS)
def test_a_run_depends_on_its_seed_and_not_on_the_runs_before_it(worker, keeper):
    seeds = range(1, 13)
    in_one_worker = list(map(worker(KEEPERS[keeper]), seeds))
    assert in_one_worker == [worker(KEEPERS[keeper])(seed) for seed in seeds]
    assert len(set(in_one_worker)) == len(seeds)


def test_a_generator_that_each_call_makes_from_its_seed_is_left_alone(worker):
    run = worker("""
calls = 0
def f(seed):
    global rng, calls
    rng, calls = np.random.default_rng(seed), calls + 1
    return rng.random()""")
    assert [run(9, seed) for seed in range(10)] == [
        np.random.default_rng(seed).random() for seed in range(10)
    ]
    assert run.module.calls == 11


def test_a_function_that_hoards_generators_is_not_repeated_for_ever(worker):
    run = worker("""
made = []
def f(seed):
    made.append(random.Random(seed))
    return made[-1].random()""")
    assert [run(9, seed) for seed in range(10)] == [random.Random(s).random() for s in range(10)]
    assert len(run.module.made) == 13


def test_spawning_from_a_kept_seed_sequence_is_refused(worker):
    run = worker("""
root = np.random.SeedSequence(1)
def f(): return np.random.default_rng(root.spawn(1)[0]).random()""")
    with pytest.raises(RunFailed, match=r"SeedSequence.*root"):
        run(1)


def test_with_no_seed_every_call_gives_what_a_first_call_would(worker):
    run = worker("""
rng = np.random.default_rng(5)
random.seed(6)
def f(): return rng.random(), random.random()""")
    assert run(None) == run(None) == (np.random.default_rng(5).random(), random.Random(6).random())


def test_the_generators_are_seeded_as_the_manual_says(worker):
    run = worker("""
a, b, c = random.Random(), np.random.RandomState(), np.random.default_rng()
def f(): return random.random(), np.random.rand(), a.random(), b.rand(), c.random()""")
    assert run(7) == (
        random.Random(7).random(),
        np.random.RandomState(7).rand(),
        random.Random(7 + 2**32).random(),
        np.random.RandomState([7, 2]).rand(),
        np.random.default_rng([7, 3]).random(),
    )


def test_one_made_on_first_use_gives_distinct_draws_however_the_work_is_split(project):
    """It is first used in a late run, by when a cheap function is being run in bulk."""
    source = KEEPERS["a global"].replace("f()", "draw()")
    source += "\ndef f(seed): return draw() if seed % 50 == 0 else seed"
    project.write(f_py=PRELUDE + source, a_sadl=model("f.py:f"), workflow_xml=workflow("a"))
    at_once = project.run(replications=600, out="at once").to_numpy()
    project.run(replications=300)
    assert project.run(replications=600).to_numpy().tolist() == at_once.tolist()
    assert len(set(at_once)) == 600
    assert (at_once < 1).sum() > 4


def drawing_from(rng, **options):
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(lambda x=0: rng.random(), "f", **options))
    flow.vary("x", [1, 2])
    return splashflow.run(flow, workers=1, replications=1)


def test_another_seed_for_an_outside_generator_reruns_only_where_it_matters(project):
    for seed in (1, 2):
        result = drawing_from(np.random.default_rng(seed), deterministic=True)
        assert result.to_numpy().tolist() == [np.random.default_rng(seed).random()] * 2
    assert executed(drawing_from(np.random.default_rng(1))) == {"f": 2}
    assert executed(drawing_from(np.random.default_rng(2))) == {"f": 0}
    assert executed(drawing_from(np.random.Generator(np.random.Philox(2)))) == {"f": 2}


def test_a_response_that_resamples_starts_each_replication_alike(project):
    for seed in (1, 2):
        rng = np.random.default_rng(seed)
        flow = splashflow.Workflow("w")
        source = flow.function(lambda seed: 0, "f")
        flow.response("y", source, reduce=lambda table, rng=rng: rng.random())
        values = splashflow.run(flow, workers=1, replications=3).to_numpy()
        assert values.tolist() == [np.random.default_rng(seed).random()] * 3


def test_the_hash_seed_that_dask_leaves_in_the_environment_reaches_no_model(project, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "6640")
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(lambda: int(os.environ["PYTHONHASHSEED"]), "f"))
    assert splashflow.run(flow, workers=1, replications=1).to_numpy() == [0]
