"""A data frame's named index is a column."""

from datetime import datetime

import pandas as pd
from support import dataset, plain

import splashflow
from splashflow.spec.sadl import Layout
from splashflow.tables.frames import frame_columns
from splashflow.tables.table import conform


def test_each_named_level_is_a_column():
    levels = [pd.period_range("2020-01", periods=2, freq="M"), pd.cut([1, 3], [0, 2, 4]), [5, 6]]
    index = pd.MultiIndex.from_arrays(levels, names=["month", "size", None])
    assert plain(conform(frame_columns(pd.DataFrame({"x": [1, 2]}, index)), Layout())) == {
        "month": [datetime(2020, 1, 1), datetime(2020, 2, 1)],
        "size": ["(0, 2]", "(2, 4]"],
        "x": [1, 2],
    }


def test_a_function_and_a_mapper_keep_the_index(project):
    def prices():
        import pandas as pd

        return pd.DataFrame({"p": [1.0, 2.0]}, index=pd.Index([10, 20], name="t"))

    flow = splashflow.Workflow("w")
    flow.function(prices, deterministic=True)
    flow.response("t", "prices", "t", reduce="sum")
    assert splashflow.run(flow, workers=1).to_numpy("t").ravel().tolist() == [30]
    project.write(a_sadl=dataset("t", "p"))
    assert plain(splashflow.Mapper("a.sadl", "a.sadl")(prices())) == {"t": [10, 20], "p": [1, 2]}
