"""NetCDF, HDF5 and NumPy files, against the libraries that write and read them."""

import contextlib
import io
import os
import random
from datetime import datetime

import h5py
import netCDF4
import numpy as np
import pytest
from support import attributes, dataset, plain, refused, workflow

from splashflow.errors import InputError
from splashflow.tables.arrays import isolation
from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

NETCDF, HDF5, NPY = (f'type="{kind}"' for kind in ("netcdf", "hdf5", "npy"))
TIME, SITE = 'time datatype="datetime"', 'site datatype="string"'
DAYS = [datetime(2021, 3, 1), datetime(2021, 3, 2)]


def netcdf(project, flavour="NETCDF4", **variables):
    """Return a file that netCDF4 wrote. A variable is its dimensions, values and attributes."""
    path = project.root / "made.nc"
    with netCDF4.Dataset(path, "w", format=flavour) as file:
        for name, (dimensions, values, properties) in variables.items():
            values, properties = np.asarray(values), dict(properties)
            if values.dtype == np.int64 and flavour != "NETCDF4":
                values = values.astype(np.int32)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            fill = properties.pop("_FillValue", None)
            variable = file.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
            variable[...] = values
            variable.setncatts(properties)
    return path.read_bytes()


def hdf5(**datasets):
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name, values in datasets.items():
            file[name.replace("__", "/")] = values
    return content.getvalue()


def npy(array, save=np.save):
    content = io.BytesIO()
    save(content, array)
    return content.getvalue()


def gauges(project, flavour="NETCDF4"):
    return netcdf(
        project,
        flavour,
        time=("time", [0, 24], {"units": "hours since 2021-03-01"}),
        site=("site letter", np.array([list("ab"), ["c", ""], list("de")], "S1"), {}),
        area=("site", [10.0, 20.0, 30.0], {"units": "km2"}),
        flow=("site time", [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], {"units": "m3 s-1"}),
        depth=("time site", [[0.1, 0.3, 0.5], [0.2, 0.4, 0.6]], {"units": "m"}),
    )


def with_none(values):
    return [None if value != value else value for value in values]


@pytest.mark.parametrize("flavour", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_dimensions_become_key_fields(project, flavour):
    table = project.read(gauges(project, flavour), TIME, SITE, "flow", "depth", "area", form=NETCDF)
    assert table == {
        "time": DAYS * 3,
        "site": ["ab", "ab", "c", "c", "de", "de"],
        "flow": [1, 2, 3, 4, 5, 6],
        "depth": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
        "area": [10, 10, 20, 20, 30, 30],
    }


def test_a_path_picks_a_variable_or_a_part_of_it(project):
    table = project.read(gauges(project), TIME, 'q path="flow[-1, :]"', form=NETCDF)
    assert table == {"time": DAYS, "q": [5, 6]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((TIME, "flow"), "varies along site, which is not among the fields"),
        ((TIME, "area"), "not one table"),
        ((TIME, "flwo"), 'did you mean "flow"'),
        ((TIME, SITE, 'flow path="flow[time, site]"'), 'which the file calls "site"'),
        ((TIME, 'flow path="flow[3, :]"'), "no index 3"),
        ((TIME, 'flow path="flow[0]"'), "it has 2 dimensions"),
        (('area datatype="datetime"',), "has no units such as"),
    ],
)
def test_fields_that_do_not_fit_the_file_are_refused(project, fields, message):
    with refused(message):
        project.read(gauges(project), *fields, form=NETCDF)


@pytest.mark.parametrize(
    ("stored", "properties"),
    [
        (np.int16([100, -32767, -5]), {"scale_factor": 0.01, "add_offset": 273.15}),
        (np.int16([1, -9, 3]), {"scale_factor": np.float32(0.1), "_FillValue": -9}),
        (np.float32([0.1, 1e20, 3]), {"missing_value": np.float32(1e20)}),
        (np.float64([1, -1, -2]), {"missing_value": [-1.0, -2.0]}),
        (np.float32([1, 9.96921e36, 2]), {}),
        (np.int32([5, 200, -1]), {"valid_range": np.int32([0, 100])}),
        (np.float64([5, 200, -1]), {"valid_min": 0.0}),
        (np.int8([-56, -1, 3]), {"_Unsigned": "true", "_FillValue": -1}),
    ],
)
@pytest.mark.parametrize("form", [NETCDF, HDF5])
def test_packing_and_fill_values_agree_with_the_library(project, form, stored, properties):
    content = netcdf(project, x=("n", stored, properties))
    with netCDF4.Dataset("made.nc") as file:
        expected = file["x"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert project.read(content, "x", form=form)["x"] == pytest.approx(expected, 1e-7, nan_ok=True)


def test_marks_of_missing_values_that_bend_the_conventions(project):
    content = netcdf(
        project,
        wide=("n", np.float32([1e20, 1]), {"missing_value": 1e20}),
        text=("n", [-999.0, 1], {"missing_value": "-999"}),
        declared=("n", np.float32([-99.9, 1]), {}),
        packed=("n", np.int16([0, 900]), {"scale_factor": 0.1, "valid_range": [0.0, 100.0]}),
    )
    fields = ("wide", "text", 'declared missing_value="-99.9"', "packed")
    columns = project.read(content, *fields, form=NETCDF).values()
    assert list(map(with_none, columns)) == [[None, 1], [None, 1], [None, 1], [0, 90]]


@pytest.mark.parametrize(
    ("units", "calendar", "number", "expected"),
    [
        ("days since 2000-01-01", "standard", 59.5, "2000-02-29T12:00"),
        ("days since 2000-01-01", "gregorian", np.float32(1 / 24), "2000-01-01T01:00"),
        ("seconds since 2000-01-01T00:00:00Z", "standard", 0.25, "2000-01-01T00:00:00.25"),
        ("hours since 2000-01-01 00:00:00 -06:00", "standard", 1, "2000-01-01T07:00"),
        # The standard calendar is Julian before 1582, which puts its year 1 two days earlier.
        ("hours since 1-1-1 00:00:0.0", "standard", 17067072, "1948-01-01"),
        ("hours since 1-1-1 00:00:0.0", "proleptic_gregorian", 17067072, "1948-01-03"),
    ],
)
def test_times(project, units, calendar, number, expected):
    content = netcdf(project, time=("time", [number], {"units": units, "calendar": calendar}))
    assert project.read(content, TIME, form=NETCDF) == {"time": [datetime.fromisoformat(expected)]}


def test_a_calendar_must_be_the_declared_one(project):
    def made(calendar):
        properties = {"units": "days since 2000-01-01", "calendar": calendar}
        return netcdf(project, time=("time", [58, 60], properties))

    for calendar in ("noleap", "360_day", "julian", "all_leap"):
        with refused(f'its calendar is "{calendar}"'):
            project.read(made(calendar), TIME, form=NETCDF)
    table = project.read(made("365_day"), f'{TIME} calendar="noleap"', form=NETCDF)
    assert table == {"time": [datetime(2000, 2, 28), datetime(2000, 3, 2)]}


@pytest.mark.parametrize(("calendar", "day"), [("360_day", "2000-02-30"), ("noleap", "2000-03-01")])
def test_a_models_calendar_is_read_and_written(project, calendar, day):
    properties = {"units": "days since 2000-01-01", "calendar": calendar}
    fields = (f'{TIME} calendar="{calendar}"', "x")
    content = netcdf(project, time=("time", [59], properties), x=("time", [1.0], {}))
    table = project.read(content, *fields, form=NETCDF)
    assert written(project, table, *fields).read_text() == f"time,x\n{day},1.0\n"
    with netCDF4.Dataset(written(project, table, *fields, form=NETCDF)) as file:
        stamps = file["time"]
        assert str(netCDF4.num2date(stamps[0], stamps.units, stamps.calendar)) == f"{day} 00:00:00"


def test_times_as_numbers_must_have_the_files_unit_and_epoch(project):
    def read(time):
        return project.read(gauges(project), "time", form=NETCDF, time=f'field="time" {time}')

    assert read('unit="hour" value="24" epoch="2021-03-01"') == {"time": [0, 24]}
    with refused('counts it in "hours since 2021-03-01", but its unit is "day"'):
        read('unit="day"')
    with refused("but its epoch is 2021-01-01"):
        read('unit="hour" value="24" epoch="2021-01-01"')


@pytest.mark.parametrize("form", [NETCDF, HDF5])
@pytest.mark.parametrize(
    ("stated", "declared", "agrees"),
    [
        ("kg m-2 s-1", 'unit="kg/m**2/s"', True),
        ("metres", 'unit="m"', True),
        ("1", 'unit="dimensionless"', True),
        ("m of water", 'unit="m" file_unit="m of water"', True),
        ("m of water", 'unit="m"', False),
        ("cm of water", 'unit="m" file_unit="m of water"', False),
        ("K", 'unit="degC"', False),
        ("mm", 'unit="m"', False),
        ("mm/day", 'unit="mm"', False),
        ("%", 'unit="dimensionless"', False),
    ],
)
def test_the_files_unit_must_be_the_declared_one(project, form, stated, declared, agrees):
    content = netcdf(project, x=("n", [1.5], {"units": stated}))
    with contextlib.nullcontext() if agrees else refused(f'the file gives "x" in "{stated}"'):
        assert project.read(content, f"x {declared}", form=form) == {"x": [1.5]}


def test_hdf5_groups_records_attributes_and_text(project):
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file["run/table"] = np.array([(1, 0.5), (2, 0.0)], [("step", "i2"), ("x", "f4")])
        file["run/name"] = ["é", "b"]
        file["run"].attrs["seed"] = 7
        file["cost"] = 12.5
        file.create_dataset("run/partial", (2,), "f8", fillvalue=-1)[0] = 3
        file.create_dataset("unwritten", (2,), "f8")
    fields = ('x path="table/x"', 'name datatype="string"', 'seed path="@seed"', 'c path="/cost"')
    table = project.read(content.getvalue(), *fields, "partial", form=f'{HDF5} path="run"')
    assert with_none(table.pop("partial")) == [3, None]
    assert table == {"x": [0.5, 0], "name": ["é", "b"], "seed": [7, 7], "c": [12.5, 12.5]}
    with refused("never written"):
        project.read(content.getvalue(), "unwritten", form=HDF5)


def test_axes_with_no_names_are_never_guessed(project):
    oblong = hdf5(t=[0, 1, 2], site=[7, 8], x=[[1, 2], [3, 4], [5, 6]])
    assert project.read(oblong, "site", "t", "x", form=HDF5) == {
        "site": [7, 8] * 3,
        "t": [0, 0, 1, 1, 2, 2],
        "x": [1, 2, 3, 4, 5, 6],
    }
    square = hdf5(t=[0, 1], site=[7, 8], x=[[1, 2], [3, 4]])
    with refused("could lie along dim_0 or dim_1"):
        project.read(square, "t", "site", "x", form=HDF5)
    assert project.read(square, "t", "site", 'x path="x[site, t]"', form=HDF5)["t"] == [0, 1, 0, 1]
    with refused('"site" has 2 values along dim_0, and "t" has 3'):
        project.read(oblong, "t", "site", form=HDF5)


GRID = {"time": [*DAYS[::-1], *DAYS], "site": ["b", "b", "a", "a"], "flow": [2, np.nan, 3, 4]}


def written(project, columns, *fields, **options):
    layout = project.layout(dataset(*fields, **options))
    return project.put("written", render_table(conform(columns, layout), layout))


def test_what_is_written_is_a_grid_to_the_libraries(project):
    fields = (TIME, SITE, 'flow unit="m**3/s" missing_value="-999"')
    time = 'field="time" unit="day" by="site"'
    with netCDF4.Dataset(written(project, GRID, *fields, form=NETCDF, time=time)) as file:
        flow, stamps = file["flow"], file["time"]
        assert (flow.dimensions, flow.units, flow._FillValue) == (("time", "site"), "m**3/s", -999)
        assert flow[:].tolist() == [[None, 3], [2, 4]]
        assert list(netCDF4.num2date(stamps[:], stamps.units, stamps.calendar)) == DAYS
        assert list(file["site"][:]) == ["b", "a"]
    fields = (f'{TIME} file_unit="days since 2021-01-01"', SITE, 'flow path="out/q[site, time]"')
    with h5py.File(written(project, GRID | {"flow": [2, 1, 3, 4]}, *fields, form=HDF5)) as file:
        assert file["out/q"][:].tolist() == [[1, 2], [3, 4]]
        assert file["out/q"].dims[1][0][:].tolist() == [59, 60]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": ["a", "b", "a", "a"]}, "several rows have time = 2021-03-02"),
        ({"site": ["a", "b", "c", "d"]}, "no row for some combinations of time and site"),
    ],
)
def test_rows_that_are_no_grid_are_not_written(project, changes, message):
    time = 'field="time" unit="day" by="site"'
    with refused(message):
        written(project, GRID | changes, TIME, SITE, "flow", form=NETCDF, time=time)


@pytest.mark.parametrize(
    ("array", "fields", "expected"),
    [
        (np.float32([0.1, 2]), ["x"], {"x": [0.1, 2]}),
        (np.float64(3), ["x"], {"x": [3]}),
        (np.array([1, 2]), ["x", "y"], {"x": [1], "y": [2]}),
        (np.asfortranarray([[1, 2], [3, 4]], ">i2"), ["x", "y"], {"x": [1, 3], "y": [2, 4]}),
        (np.array([[1, 2], [3, 4]]), ['y path="[:, 1]"'], {"y": [2, 4]}),
        (np.array([[1, 2]]), ["j", 'x path="[i, j]"'], {"j": [0, 1], "x": [1, 2]}),
        (np.array([(1, 2)], [("y", "f8"), ("x", "i4")]), ["x"], {"x": [2]}),
        (np.array(DAYS, "M8[ns]"), [TIME], {"time": DAYS}),
    ],
)
def test_numpy_arrays(project, array, fields, expected):
    assert project.read(npy(array), *fields, form=NPY) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.zeros((2, 3))), r"the shape \(2, 3\)"),
        (npy(np.array([{}, 1])), "not a NumPy file"),
        (npy(np.zeros((1, 2))) * 2, "goes on after its first array"),
        (npy(np.array([1j, 2])), "not one column of numbers"),
    ],
    ids=range(4),
)
def test_numpy_files_that_would_be_misread_are_refused(project, content, message):
    with refused(message):
        project.read(content, "x", "y", form=NPY)


def test_numpy_archives_are_read_and_arrays_written(project):
    archive = npy([1, 2], lambda file, x: np.savez(file, x=x, y=5))
    assert project.read(archive, "x", "y", form=NPY) == {"x": [1, 2], "y": [5, 5]}
    columns = {"x": [1, 2], "y": [np.nan, 0.5]}
    plain_array = np.load(written(project, columns, "x", 'y missing_value="-9"', form=NPY))
    assert plain_array.tolist() == [[1, -9], [2, 0.5]]
    named = np.load(written(project, columns, "x", "y", form=f'{NPY} header="true"'))
    assert named["x"].tolist() == [1, 2]


def test_a_model_reads_and_writes_netcdf(project):
    project.put("rain.csv", "time,depth\n2021-03-01,10\n2021-03-02,30\n")
    series = 'field="time" unit="day"'
    project.put("rain.sadl", dataset(TIME, 'depth unit="mm"', time=series, location="rain.csv"))
    project.put(
        "m.py",
        """
        import netCDF4
        with netCDF4.Dataset("in.nc") as rain, netCDF4.Dataset("out.nc", "w") as out:
            out.createVariable("y", "f8")[...] = rain["depth"][:].sum()
            out["y"].units = rain["depth"].units
        """,
    )
    form = f"<data><format {NETCDF}/></data>"
    inputs, outputs = attributes(TIME, 'depth unit="cm"'), attributes('y unit="cm"')
    project.put(
        "m.sadl",
        f"""<actor name="m" actor_type="model" simulation_type="deterministic">
          <execution><command>PYTHON EXEC_DIR/m.py</command></execution>
          <arguments>
            <input name="rain" filepath="in.nc">{form}<time {series}/>{inputs}</input>
            <output name="out" filepath="out.nc">{form}{outputs}</output>
          </arguments>
        </actor>""",
    )
    project.put("workflow.xml", workflow("rain", "m", links=["rain m.rain"]))
    assert project.run().to_numpy().tolist() == [4]


def samples(project):
    """Return a file of each kind, with its format, all of which hold the same x."""
    x = np.arange(1.0, 41)
    return [
        (netcdf(project, "NETCDF3_CLASSIC", x=("n", x, {})), NETCDF),
        (netcdf(project, x=("n", x, {})), NETCDF),
        (hdf5(x=x), HDF5),
        (npy(x), NPY),
    ]


def test_a_file_that_is_cut_short_is_refused_or_whole(project):
    rng = random.Random(1)
    for content, form in samples(project):
        layout = project.layout(dataset("x", form=form))
        for length in [0, len(content) - 1, *rng.sample(range(len(content)), 40)]:
            with contextlib.suppress(InputError):
                table = read_table(project.put("cut", content[:length]), layout).table
                assert plain(table) == {"x": list(range(1, 41))}


def test_a_crash_or_an_endless_loop_in_a_library_is_an_error(project, monkeypatch):
    with refused("crashed or hung"):
        isolation.call(os.abort)
    with monkeypatch.context() as patch, refused("crashed or hung"):
        patch.setattr(isolation, "CPU_SECONDS", 0.01)
        isolation.call(sum, range(10**18))
    assert project.read(hdf5(x=[1]), "x", form=HDF5) == {"x": [1]}


@pytest.mark.slow
@pytest.mark.parametrize("form", [NETCDF, HDF5])
def test_changed_bytes_give_a_table_or_our_own_error(project, monkeypatch, form):
    monkeypatch.setattr(isolation, "CPU_SECONDS", 2)
    time = 'field="time" unit="day" by="site"'
    content = written(project, GRID, TIME, SITE, "flow", form=form, time=time).read_bytes()
    layout = project.layout(dataset(TIME, SITE, "flow", form=form))
    in_use = [place for place in range(len(content)) if any(content[place : place + 8])]
    rng, refusals = random.Random(1), 0
    for _ in range(200):
        damaged = bytearray(content)
        damaged[rng.choice(in_use)] = rng.randrange(256)
        try:
            assert list(read_table(project.put("damaged", damaged), layout).table) == list(GRID)
        except InputError:
            refusals += 1
    assert 0 < refusals < 200
