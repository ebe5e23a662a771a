"""Repeat one failed execution by hand: python -m splashflow.engine.repeat FOLDER.

It runs in this process, so a debugger or a full traceback shows what happened.
"""

import pickle
import sys
from collections import Counter
from pathlib import Path

from splashflow.engine.batch import RunFailed
from splashflow.engine.execution import EVIDENCE, Executor
from splashflow.engine.processes import Launcher
from splashflow.errors import InputError


def main(folder: Path) -> None:
    root, sys.path[:], batch, action = pickle.loads((folder / EVIDENCE).read_bytes())
    executor = Executor((folder / root).resolve(), Launcher())
    executor.actions[batch.stream.node] = action
    [instance] = batch.instances
    try:
        print(executor.performer(batch, Counter())(instance, executor.inputs(batch, instance)))
    except (RunFailed, InputError) as error:
        if error.__cause__:
            raise error.__cause__ from None
        sys.exit(str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
