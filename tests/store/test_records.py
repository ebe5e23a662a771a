"""A record is put together by hand, and must be the very text that the json module would write."""

import base64
import json

import numpy as np

from splashflow.store import records
from splashflow.store.records import Output
from splashflow.tables.frames import IndexName


def columns(table):
    return [
        [name, column.dtype.str, base64.b64encode(column.tobytes()).decode()]
        for name, column in table.items()
    ]


def test_a_record_is_json_with_the_stored_order_and_spacing(tmp_path):
    table = {
        IndexName("día"): np.array(["2020-01-01", "NaT"], dtype="datetime64[us]"),
        '"50%" \\\n': np.array([[1.5, 0], [np.nan, 0]])[:, 0],
        "name": np.array(["a", "é"]),
    }
    outputs = {
        "pört": Output(table, "runs/\udcff.csv", "abc", True, {"a note": 2}),
        "opaque": Output(None, "runs/x", "def"),
        "empty": Output({}),
        "nothing": Output(None),
    }
    expected = {
        "pört": {
            "columns": columns(table),
            **{"file": "runs/\udcff.csv", "digest": "abc", "plain": True, "reader": 2},
            **{"index": ["día"], "notes": {"a note": 2}},
        },
        "opaque": {"file": "runs/x", "digest": "def", "plain": False, "reader": 2},
        "empty": {"columns": []},
        "nothing": {},
    }
    record = records.encode(outputs, tmp_path)
    assert record == json.dumps(expected).encode()
    assert columns(records.decode(record, "pört", tmp_path).table) == columns(table)


def test_a_table_that_is_large_only_with_all_its_columns_goes_to_a_file(tmp_path):
    table = {"x": np.arange(20_000), "y": np.ones(20_000)}
    record = records.encode({"out": Output(table)}, tmp_path)
    assert list(json.loads(record)["out"]) == ["arrays", "names"]
    assert columns(records.decode(record, "out", tmp_path).table) == columns(table)
