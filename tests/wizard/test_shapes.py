"""`wrap --data` describes files of the shapes that simulators and data services write.

The inputs are invented. What each holds is stated here, and the file is read with the SADL that
the wizard wrote.
"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
from support import DATA

from splashflow.tables.files import read_table

_ = np.nan


@dataclass
class Holds:
    """What a file holds, in the order of its rows."""

    times: list
    """Numbers, or dates as they are labelled, with their offset if the file gives one."""
    columns: list
    """Some of its columns. Each must be a field, under any name."""
    says: str = ""
    """What the wizard must say, where the file leaves something open."""
    name: str = ""
    """A part of the name that the file gives the first of the columns."""
    units: dict | None = None
    """The units of some of its fields, or None for a field that must have none."""


def days(first, count):
    return [str(np.datetime64(first) + step) for step in range(count)]


def steps(first, count, minutes=60, offset=""):
    start = np.datetime64(first)
    return [f"{start + np.timedelta64(step * minutes, 'm')}{offset}" for step in range(count)]


def months(first, count):
    return [f"{month}-01" for month in days(first, count)]


def packed_reanalysis(path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, values in {"longitude": [7.25], "latitude": [50.1, 50.0]}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", (name,))[:] = values
        file["longitude"].units, file["latitude"].units = "degrees_east", "degrees_north"
        file.createDimension("time", None)
        time = file.createVariable("time", "i4", ("time",))
        time.setncatts({"units": "hours since 1900-01-01 00:00:00.0", "calendar": "gregorian"})
        time[:] = [1051896, 1051897]
        t2m = file.createVariable("t2m", "i2", ("time", "latitude", "longitude"), fill_value=-32767)
        t2m.set_auto_maskandscale(False)
        t2m.setncatts({"scale_factor": 0.002, "add_offset": 270.0, "units": "K"})
        t2m[:] = [[[500], [-32767]], [[750], [-250]]]


def monthly_climate_model(path):
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        for name, size in {"time": None, "bnds": 2, "lat": 1, "lon": 1}.items():
            file.createDimension(name, size)
        time = file.createVariable("time", "f8", ("time",))
        time.setncatts(
            {"units": "days since 1850-1-1", "calendar": "365_day", "bounds": "time_bnds"}
        )
        edges = 170 * 365 + np.array([0, 31, 59, 90])
        time[:] = (edges[:-1] + edges[1:]) / 2
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = np.c_[edges[:-1], edges[1:]]
        file.createVariable("lat", "f8", ("lat",))[:] = [45.5]
        file.createVariable("lon", "f8", ("lon",))[:] = [10.0]
        file.createVariable("height", "f8")[...] = 2
        pr = file.createVariable("pr", "f4", ("time", "lat", "lon"), fill_value=1e20)
        pr.setncatts({"units": "kg m-2 s-1", "cell_methods": "area: time: mean"})
        pr[:, 0, 0] = np.ma.masked_invalid([2.5e-5, _, 4e-5])


WRITERS = {"reanalysis.nc": packed_reanalysis, "climate_model.nc": monthly_climate_model}
# A typical year takes each month from another year, and is one series all the same.
SHAPES = {
    "weather.epw": Holds(
        steps("0001-01-31T22:00", 5, offset="-06:00"),
        [[-1.5, -2, _, -3.5, -4], [71, _, 75, 78, 80], [0, 0, 0, _, 0]],
        says="year",
    ),
    "eplusout.csv": Holds(
        steps("0001-01-01T22:00", 4),
        [[-3.25, -3.75, -4.5, -5], [5400000, 5100000.5, 4800000, 4700000], [_, _, 91e6, _]],
        says="year",
    ),
    "usgs_daily.rdb": Holds(days("2019-01-30", 5), [[212, _, 198, 1040, _], ["01230000"] * 5]),
    "usgs_instant.rdb": Holds(
        [
            "2019-11-03T01:00-04:00",
            "2019-11-03T01:30-04:00",
            *steps("2019-11-03T01:00", 3, 30, "-05:00"),
        ],
        [[3.41, 3.44, 3.48, 3.47, 3.45]],
    ),
    "behaviorspace.csv": Holds([0, 0, 1, 1, 2, 2], [[2, 1, 1, 2, 2, 1], [50, 50, 47, 44, 39, 45]]),
    "dssat.WTH": Holds(
        days("1999-12-30", 4), [[9.1, 7.4, _, 10.6], [0, 12.4, 1.5, 0], [18.2, 14.9, 11, 21.3]]
    ),
    "PlantGro.OUT": Holds(days("2004-02-28", 4), [[0.02, 0.03, 0.05, 0.07], [11, 14, 19, 25]]),
    "output.rch": Holds(
        [1, 1, 2, 2, 3, 3], [[1, 2, 1, 2, 1, 2], [3, 0.85, 4.1, 1.15, 3.55, 0.98], [25] * 6]
    ),
    "entsoe.csv": Holds(
        steps("2021-10-31T00:00", 3, offset="+02:00") + steps("2021-10-31T02:00", 3, 60, "+01:00"),
        [[61.1, 58.45, 55, -2.3, _, 57.2]],
    ),
    "ndbc.txt": Holds(
        steps("2023-03-01T00:50", 4, -60),
        [[350, 10, _, 20], [1.4, _, 1.2, 1.1], [7.5, 7.9, 8.3, _]],
    ),
    "nasa_power.csv": Holds(days("2020-12-30", 4), [[24.31, 23.9, _, 25.02], [0, 1.25, 0.4, _]]),
    "toa5.dat": Holds(steps("2022-06-30T23:00", 4, 30), [[14.2, _, 13.6, 13.1], [0, 0.2, 1.4, 0]]),
    "pvgis.csv": Holds(steps("2019-06-01T04:10", 3), [[12.5, 88, 240.75], [14.1, 15.3, 17]]),
    "dwd.txt": Holds(steps("2018-12-31T22:00", 4), [[4.1, _, 3.6, -0.4], [91, 93, _, 96]]),
    "met_office.txt": Holds(
        months("2022-11", 4), [[11.4, 7.1, 8.3, 10.2], [98.6, 71, _, 9.4], [_, 48.2, 66, 91.5]]
    ),
    "apsim.met": Holds(days("1999-12-30", 4), [[27, 22, 14, 25], [0, 6.2, 21, 0]]),
    "ameriflux.csv": Holds(
        steps("2015-07-31T23:00", 4, 30), [[18.4, 18.1, _, 17.5], [3.12, _, 2.87, 2.9]]
    ),
    "knmi.txt": Holds(steps("2020-02-29T22:00", 4), [[61, 58, 54, -3], [88, _, 91, 93]]),
    "log.lammps": Holds([0, 50, 100, 150], [[2, 1.12, 1.08, 1.1], [-4.3, 2.61, 2.94, 2.8]]),
    "co2_monthly.csv": Holds(
        months("1974-03", 4), [[331.1, 332.4, 333, 332.3], [_, _, 0.32, 0.38], [_, _, 14, 25]]
    ),
    "tmy3.csv": Holds(
        steps("0001-01-31T22:00", 5, offset="-07:00"),
        [[-2, -2.8, -3.3, -6.1, -6.7], [0, _, 2, 0, 1]],
        says="year",
    ),
    "energy.xvg": Holds([0, 0.5, 1], [[-4100.25, -4112.5, -4108.75], [299.1, 301.4, 300.2]]),
    "ecad.txt": Holds(days("1968-02-27", 4), [[12, _, 0, 143]]),
    "open_meteo.csv": Holds(
        steps("2023-07-01T00:00", 3, offset="+05:30"), [[26.4, 26.1, 25.9], [0.3, _, 2.1]]
    ),
    "reanalysis.nc": Holds(
        ["2020-01-01T00:00"] * 2 + ["2020-01-01T01:00"] * 2,
        [[271, _, 271.5, 269.5], [50.1, 50, 50.1, 50]],
    ),
    "climate_model.nc": Holds(months("2020-01", 3), [[2.5e-5, _, 4e-5]]),
    "nsrdb.csv": Holds(steps("2018-06-30T22:30", 4, offset="-07:00"), [[21.5, 20.1, 19, 18.4]]),
    "eurostat.csv": Holds(
        ["2022-10-01", "2023-01-01", "2023-04-01"] * 2, [[10.5, _, 11.25, 3, 3.5, 3.25]]
    ),
    "openfoam_probes.txt": Holds(
        [0.005, 0.01, 0.015], [[0.0125, 0.0141, 0.0153], [-0.31, -0.295, -0.28]]
    ),
    "swat_plus.txt": Holds(
        ["2015-01-31"] * 2 + ["2015-02-01"] * 2, [[1.1, 0.4, 1.3, 0.45], [2] * 4]
    ),
    "stan.csv": Holds([], [[-6.81, -7.02, -6.75], [0.29, 0.17, 0.25]]),
    "nonmem.tab": Holds([0, 0.5, 2, 0, 0.75, 3.1], [[1, 1, 1, 2, 2, 2], [0, 4.2, 6.1, 0, 5, 5.5]]),
    "bom.csv": Holds(days("2016-02-27", 4), [[_, 0, 7.4, 0.2], ["090001"] * 4]),
    "swmm.rpt": Holds(steps("2021-03-04T00:15", 4, 15), [[0.12, 1.48, 2.25, 1.01], [0, 0, 0.1, 0]]),
    "camels.txt": Holds(
        steps("1983-12-30T12:00", 4, 1440), [[0, 4.25, 1.1, 0], [-6.5, -3, -8.25, -11]]
    ),
    "smard.csv": Holds(steps("2024-02-01T23:30", 4, 15), [[4120.25, 4098.5, 987, 1004], [_] * 4]),
    "tides.csv": Holds(steps("2022-05-01T23:48", 4, 6), [[1.212, _, 1.245, -0.02]]),
    "fds_hrr.csv": Holds(
        [0, 1.0206207, 2.0113, 3.0052], [[0, 125, 410, 495], [-0.0081, -35, -120, -150]]
    ),
    "openfast.out": Holds([0, 0.05, 0.1], [[8, 8.12, 8.09], [0, 1210, 1225]]),
    "hydrus.out": Holds([0.001, 0.0023, 0.004], [[-99, -40.5, -22], [-0.5] * 3]),
    "ghcn.csv": Holds(days("2018-07-01", 2) * 2, [[0.25, 0, _, 1.1], [62, 99, 71, _]]),
    "ngspice.txt": Holds([0, 1e-5, 2.8e-5, 6.4e-5, 1e-4], [[0, 0.049, 0.137, 0.309, 0.475]]),
    "eccc.csv": Holds(steps("2023-01-31T22:00", 3), [[-21.4, _, -23], [-99] * 3, [31, _, 29]]),
}
# These are not described rightly. The wizard reads what is written, and says what is left to do.
LEFT_OPEN = {
    "world_bank.csv": Holds([], [["AAA", "BBB"], [12.5, _], [13, 4.25], [_, 4.5]], "<unpivot>"),
    "gistemp.csv": Holds([2022, 2023], [[-0.11, 0.31], [0.24, _], [_, 0.28]], "<unpivot>"),
    "sumo_summary.xml": Holds([0, 1, 2], [[-1, -1, 2]], "whether -1 in meanTravelTime"),
}
# What further files hold, with null for a missing value.
FURTHER = json.loads((DATA / "shapes" / "expected.json").read_text())


def is_column(column, expected):
    if isinstance(expected[0], str) or column.dtype.kind not in "if":
        return column.tolist() == expected
    return len(column) == len(expected) and np.allclose(column, expected, 1e-12, 0, equal_nan=True)


def expected_stamps(times, stamps, field):
    """Return the times as the table should hold them. The year 1 stands for any one year."""
    if not isinstance(times[0], str):
        return times
    moments = [datetime.fromisoformat(time) for time in times]
    if moments[0].year == 1:
        moments = [moment.replace(year=stamps[0].year) for moment in moments]
    if moments[0].tzinfo:
        assert field.timezone
        moments = [moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]
    return moments


def check(project, name, holds):
    """Wrap a file, and check what its SADL reads."""
    path = project.root / name
    if name in WRITERS:
        WRITERS[name](path)
    else:
        project.put(name, (DATA / "shapes" / name).read_bytes())
    written = project.json("wrap", "--data", name)
    layout = project.layout((project.root / written["files"][0]).read_text())
    assert layout.attributes
    table = read_table(path, layout).table
    for expected in holds.columns:
        assert any(is_column(column, expected) for column in table.values()), (expected, table)
    assert any(holds.name in key and is_column(table[key], holds.columns[0]) for key in table)
    for key, unit in (holds.units or {}).items():
        assert layout.fields[key].unit == unit
    assert holds.says in "\n".join(written["to_supply"])
    assert bool(layout.time) == bool(holds.times)
    if not holds.times:
        return
    field, stamps = layout.fields[layout.time.field], table[layout.time.field].tolist()
    assert isinstance(stamps[0], datetime) == isinstance(holds.times[0], str)
    assert stamps == expected_stamps(holds.times, stamps, field)


@pytest.mark.parametrize("name", SHAPES)
def test_a_file_is_described_rightly_unaided(project, name):
    check(project, name, SHAPES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER)
def test_further_files_are_described_rightly_unaided(project, name):
    holds = Holds(**FURTHER[name])
    holds.columns = [[_ if value is None else value for value in c] for c in holds.columns]
    check(project, name, holds)


@pytest.mark.parametrize("name", LEFT_OPEN)
def test_what_is_left_open_is_said(project, name):
    check(project, name, LEFT_OPEN[name])
