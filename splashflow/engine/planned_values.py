"""The parameters and seeds of a batch's instances."""

from typing import Any

from splashflow.engine.batch import Batch


class PlannedValues:
    """Gives what `Stream.values_for` does. All are made at once, which is far cheaper."""

    def __init__(self, batch: Batch) -> None:
        self._stream, self._instances = batch.stream, batch.instances
        self._rows: list[dict[str, dict[str, Any]]] = []

    def __call__(self, instance: int) -> dict[str, dict[str, Any]]:
        if not self._rows:
            self._rows = [{port: {} for port in self._stream.values} for _ in self._instances]
            for (port, name), column in self._stream.columns_for(self._instances).items():
                for row, value in zip(self._rows, column, strict=True):
                    row.setdefault(port, {})[name] = value
        return self._rows[instance - self._instances.start]
