"""Results as xarray datasets, and outputs as tidy data frames."""

import numpy as np
import pytest
from support import refused

import splashflow
from splashflow import Field, Workflow


def rain(seed):
    return {"day": [1, 2], "depth": [seed % 100, seed % 7]}


def pond(days, seed, size=1, kind="clay"):
    assert seed % 5
    return {"size": size * days["depth"].sum(), "cluster": 9}


@pytest.fixture
def result(project):
    flow = Workflow("w")
    flow.function(rain, outputs={"series": [Field("day", tick="1 day"), Field("depth", "mm")]})
    flow.link("rain", flow.function(pond))
    flow.response("total", "rain", "depth", reduce="max")
    flow.condition({"size": 1, "kind": "clay"}, replications=20)
    flow.condition({"size": 2, "kind": "sand"}, replications=12)
    return splashflow.run(flow, fractions={"rain": "1/4"}, workers=1)


def test_a_tidy_frame_has_each_successful_replications_table(result):
    frame, succeeded = result.outputs("rain.series"), result.to_pandas().query("status == 'ok'")
    assert result.failed
    keys = ["condition", "replication", "cluster", "size", "kind"]
    assert list(frame) == [*keys, "day", "depth"]
    assert frame[keys][::2].values.tolist() == succeeded[keys].values.tolist()
    for (no, replication), rows in frame.groupby(["condition", "replication"]):
        assert rows.depth.tolist() == result.output("rain", replication, no)["depth"].tolist()
    clashing = result.outputs("pond")
    assert list(clashing)[2:] == ["cluster", "factor.size", "kind", "size", "field.cluster"]
    with refused('no output "serie"'):
        result.outputs("rain.serie")


def test_xarray_has_responses_and_series_by_condition_and_replication(result, project):
    responses = result.to_xarray()
    assert responses.total.attrs == {"units": "mm"}
    sand = responses.total.sel(kind="sand").values.ravel()
    np.testing.assert_array_equal(sand, [*result.to_numpy("total", 2), *[np.nan] * 8])
    series = result.to_xarray("rain")
    assert series.depth.dims == ("condition", "replication", "day")
    np.testing.assert_array_equal(series.depth.max("day"), responses.total)
    assert result.to_xarray("pond")["size"].dims == ("condition", "replication", "row")
    series.to_netcdf(project.root / "series.nc")


def test_uncertain_inputs_stand_beside_what_they_gave(project):
    flow = Workflow("w")
    flow.response("y", flow.function(lambda seed, x=0.0, k=1: k * x, "f"))
    flow.uncertain("x", "uniform(1,2)")
    flow.condition({"k": 1}, replications=3)
    flow.condition({"k": 2}, replications=5)
    result = splashflow.run(flow, workers=1)
    frame, dataset = result.outputs("f"), result.to_xarray()
    assert frame.result.tolist() == pytest.approx((frame.k * frame.x).tolist())
    np.testing.assert_allclose(dataset.y, dataset.x * dataset.k)
    assert list(result.to_xarray("f").data_vars) == ["result"]
