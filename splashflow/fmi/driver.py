"""The program that simulates an FMU once, as fmu.json in its working folder says.

It is a process of its own, so an FMU that crashes or hangs fails only its run.
"""

import io
import itertools
import math
import shutil
import sys
from pathlib import Path
from typing import NoReturn

import fmpy

from splashflow.errors import InputError, invalid
from splashflow.fmi import exchange
from splashflow.fmi.cosimulation import Instance
from splashflow.fmi.description import Description, Value
from splashflow.fmi.job import (
    FAILURE_FILE,
    JOB_FILE,
    STATE_AFTER,
    STATE_BEFORE,
    UNZIPPED,
    Job,
    Period,
)
from splashflow.fmi.signals import Sample, is_same_time, signals_of, write_samples
from splashflow.fmi.state import State

_RESTORING_ERROR = 1e-6
"""A restored FMU may solve for its outputs again, and so give them with this relative error."""


def run(job: Job, unzipped: Path) -> None:
    """Simulate, and write the outputs."""
    description = Description(Path(job.fmu))
    for name, value in job.period.parameters.items():
        description.scalars[name].check(value)
    for name, (_, values) in job.period.inputs.items():
        for value in set(values):
            description.scalars[name].check(value)
    fmpy.extract(job.fmu, unzipped)
    if description.has_solver:
        samples = _cosimulate(description, unzipped, job)
    else:
        samples = exchange.simulate(description, unzipped, job)
    reached, end = samples[-1][0], job.period.clock.times()[-1]
    if not (job.may_terminate or is_same_time(reached, end)):
        raise invalid(
            f"the FMU ended the simulation at time {reached:g}, before the end at {end:g}",
            'if that is a normal end, give <fmu> may_terminate="true"',
        )
    for sheet in job.outputs:
        write_samples(sheet, samples, job.origin)


def _cosimulate(description: Description, unzipped: Path, job: Job) -> list[Sample]:
    """Simulate one run, or one period of a loop from the state that the period before has left."""
    state = State.read(Path(STATE_BEFORE)) if job.carrying else None
    periods = [*(state.periods if state else ()), job.period]
    first, clock = periods[0], job.period.clock
    span = (clock.start, None if job.carrying else clock.times()[-1])
    instance = Instance(description, unzipped)
    start_values = description.unlike_their_starts(first.parameters)
    instance.initialise(start_values, signals_of(first, description), span, job.tolerance)
    if state:
        _restore(instance, description, job, state)
        instance.set(_tuned(description, job, state.periods[-1], job.period))
    samples = instance.simulate(clock.times(), signals_of(job.period, description), job.recorded)
    if job.carrying and instance.has_terminated:
        message = f"the FMU ended the simulation at time {samples[-1][0]:g}"
        raise invalid(message, "a loop cannot go on without it, so end the loop first by <until>")
    if job.carrying == "saved":
        State([first, job.period], samples[-1][1], instance.save()).write(Path(STATE_AFTER))
    elif job.carrying == "replay":
        State(periods, samples[-1][1], b"").write(Path(STATE_AFTER))
    instance.close()
    return samples


def _restore(instance: Instance, description: Description, job: Job, state: State) -> None:
    """Bring a new instance to the end of the last period, and check that it has got there."""
    if job.carrying == "saved":
        instance.restore(state.serialised)
        remedy = 'it does not serialise all of its state, so give <fmu> state="replay"'
    else:
        for before, period in itertools.pairwise([state.periods[0], *state.periods]):
            instance.set(_tuned(description, job, before, period))
            instance.simulate(period.clock.times(), signals_of(period, description), job.recorded)
        remedy = 'it is random, so mark the parameter that seeds it with random_seed="true"'
    for name, value in instance.get(list(state.outputs)).items():
        if not _agree(value, state.outputs[name]):
            raise invalid(
                f"the FMU ended the last period with {name} = {state.outputs[name]}, "
                f"and has {value} now that it is restored",
                remedy,
            )


def _agree(now: Value, before: Value) -> bool:
    if isinstance(now, float) and isinstance(before, float):
        is_close = math.isclose(now, before, rel_tol=_RESTORING_ERROR, abs_tol=1e-12)
        return is_close or (math.isnan(now) and math.isnan(before))
    return now == before


def _tuned(description: Description, job: Job, before: Period, now: Period) -> dict[str, Value]:
    """Return the parameters to set for a later period, and refuse a change to one that is fixed.

    A seed is not among them, since the FMU's generator is part of its state.
    """
    scalars, changed = description.scalars, set()
    for name, value in now.parameters.items():
        if name in job.seeds or value == before.parameters[name]:
            continue
        if not scalars[name].can_change:
            raise invalid(
                f"{name} was {before.parameters[name]} in the last period and is now {value}, "
                "but the FMU fixes it at the start",
                "export it as a tunable parameter, or as an input",
            )
        changed.add(scalars[name].variable.name)
    # An array is set whole, so its other elements go too.
    return {name: v for name, v in now.parameters.items() if scalars[name].variable.name in changed}


def _fail(reason: str) -> NoReturn:
    Path(FAILURE_FILE).write_text(reason, "utf-8")
    sys.exit(reason if sys.stderr.isatty() else 1)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)  # The FMU's log must outlast a crash.
    unzipped = Path(UNZIPPED).resolve()
    try:
        run(Job.read(Path(JOB_FILE)), unzipped)
    except InputError as error:
        _fail(str(error))
    except Exception as error:
        if not type(error).__module__.startswith("fmpy") and type(error) is not Exception:
            raise  # This is no fault that FMPy has reported, so its traceback is of use.
        _fail(f"the FMU failed: {error}")
    finally:
        shutil.rmtree(unzipped, ignore_errors=True)


if __name__ == "__main__":
    main()
