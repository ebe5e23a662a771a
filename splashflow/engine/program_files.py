"""Write a program's inputs into its run folder, and read its outputs from there.

Paths are plain text here: for a short program, pathlib would take longer than the system calls.
"""

import os
import stat
from collections.abc import Mapping
from pathlib import Path

from splashflow.engine import completion, output_files, staging
from splashflow.engine.staging import Input
from splashflow.engine.success import check_success
from splashflow.errors import invalid
from splashflow.plan.actions import Program, Values
from splashflow.plan.runnable import parameter_row
from splashflow.spec.checks import file_of
from splashflow.spec.digests import digest_bytes, digest_path
from splashflow.spec.sadl import Port
from splashflow.store.records import Output
from splashflow.tables import files, large


class ProgramFiles:
    """The files of one program's runs. What is the same for all of them is worked out once."""

    def __init__(self, program: Program, root: Path) -> None:
        self.program = program
        self._root = root
        self._input_names = {port.name: file_of(port) for port in program.inputs}
        self._fixed_outputs = output_files.fixed_names(program)
        rules = (*program.success.require, *program.success.forbid)
        self._logs = [rule.filepath for rule in rules if rule.filepath]
        tables = [port for port in program.outputs if not files.is_opaque(port)]
        self._readers = {port.name: files.TableReader(port, may_be_large=True) for port in tables}

    def stage(self, values: Values, inputs: Mapping[str, Input], folder: Path) -> None:
        """Write the input files, and make the folders that the outputs go into."""
        for port in self.program.inputs:
            parameters = values.get(port.name, {})
            staging.stage_values(parameters, folder)
            path = f"{folder}/{self._input_names[port.name]}"
            if port.data_type == "dataset":
                staging.stage_dataset(port, inputs[port.name], path, self._root)
            elif port.data_type == "parameters":
                staging.write(path, files.render_table(parameter_row(parameters, port), port))
        if (names := self._fixed_outputs) is None:
            parameters = self.program.by_name(values)
            names = [output_files.expected_name(port, parameters) for port in self.program.outputs]
        # A staged folder may hold the outputs and the log of a run that was made by hand.
        completion.mark_as_old([*names, *self._logs], folder)
        for name in names:
            output_files.make_folder_for(name, folder)

    def read(self, values: Values, run_folder: str, folder: Path) -> dict[str, Output]:
        """Check that a run has succeeded, and return its outputs."""
        check_success(self.program.success, folder)
        names = self._fixed_outputs or output_files.find_all(self.program, values, folder)
        return {
            port.name: self._read_output(port, name, run_folder, folder)
            for port, name in zip(self.program.outputs, names, strict=True)
        }

    def _read_output(self, port: Port, file: str, run_folder: str, folder: Path) -> Output:
        name, path = f"{run_folder}/{file}", f"{folder}/{file}"
        content = _content_if_small_and_new(path)
        if content is None:
            self._require_written(file, folder)
        reader = self._readers.get(port.name)
        parsed = reader.read(path, content) if reader else None
        digest = digest_path(Path(path)) if content is None else digest_bytes(content)
        if parsed is None:
            return Output(None, name, digest)
        notes = {f"in {port.name}, {note}": 1 for note in parsed.notes}
        return Output(parsed.table, name, digest, parsed.plain, notes)

    def _require_written(self, file: str, folder: Path) -> None:
        is_old = completion.is_old(folder / file)
        if is_old or not (folder / file).exists():
            written = ", ".join(sorted(entry.name for entry in folder.iterdir()))
            state = f"the run's folder holds: {written or 'nothing'}"
            if is_old:
                state = "the one in the run's folder came with the inputs"
            wait = self.program.wait
            late = f"it did not come in a wait of {wait:g} s" if wait else completion.WAIT_REMEDY
            raise invalid(f"the model did not write {file}", f"{state}\n{late}")


def _content_if_small_and_new(path: str) -> bytes | None:
    """Return the bytes of an ordinary file that the run has written, to both parse and hash."""
    try:
        status = os.stat(path)  # noqa: PTH116
        is_small = stat.S_ISREG(status.st_mode) and status.st_size < large.LEAST_BYTES
        is_new = status.st_mtime != completion.NEVER_WRITTEN
        return staging.read(path) if is_small and is_new else None
    except OSError:
        return None
