"""What some kinds of file leave unsaid, or say only in their preambles."""

import itertools
import re

from splashflow.tables.inference.guess import Guess, text_fields

# The columns of an EnergyPlus weather file, each with its unit and its code for a missing value.
_EPW_COLUMNS = (
    *((name, "", "") for name in ("year", "month", "day", "hour", "minute", "source_flags")),
    ("dry_bulb", "degC", "99.9"),
    ("dew_point", "degC", "99.9"),
    ("relative_humidity", "%", "999"),
    ("pressure", "Pa", "999999"),
    ("extraterrestrial_horizontal", "Wh/m^2", "9999"),
    ("extraterrestrial_normal", "Wh/m^2", "9999"),
    ("horizontal_infrared", "Wh/m^2", "9999"),
    ("global_horizontal", "Wh/m^2", "9999"),
    ("direct_normal", "Wh/m^2", "9999"),
    ("diffuse_horizontal", "Wh/m^2", "9999"),
    ("global_illuminance", "", "999999"),
    ("direct_illuminance", "", "999999"),
    ("diffuse_illuminance", "", "999999"),
    ("zenith_luminance", "", "9999"),
    ("wind_direction", "degree", "999"),
    ("wind_speed", "m/s", "999"),
    ("total_sky_cover", "", "99"),
    ("opaque_sky_cover", "", "99"),
    ("visibility", "km", "9999"),
    ("ceiling_height", "m", "99999"),
    ("weather_observed", "", ""),
    ("weather_codes", "", ""),
    ("precipitable_water", "mm", "999"),
    ("aerosol_depth", "", ".999"),
    ("snow_depth", "cm", "999"),
    ("days_since_snow", "", "99"),
    ("albedo", "", "999"),
    ("rain_depth", "mm", "999"),
    ("rain_hours", "hour", "99"),
)
_NUMBER = r"[+-]?\d{1,5}(?:\.\d+)?"
# Where a first line gives the hours from UTC, in an EPW and in a TMY3 file.
_OFFSET_IN_FIRST_LINE = re.compile(
    rf'(?:LOCATION,(?:[^,\n]*,){{7}}|\d{{6}},"[^"\n]*",\w\w,)({_NUMBER}),'
)
_OFFSET_HEADINGS = {"time zone": 1, "utc_offset_seconds": 3600}
"""The headings over an offset in a preamble, each with how many of its number make an hour."""
_LARGEST_OFFSET_HOURS = 14


def apply(guess: Guess) -> None:
    """Add to a guess what its preamble shows: the offset from UTC, and names for bare columns."""
    hours = _hours_from_utc(guess.preamble)
    if hours is not None and abs(hours) <= _LARGEST_OFFSET_HOURS:
        minutes = round(60 * abs(hours))
        guess.timezone = f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    if guess.form.header is not False or guess.form.type == "fixed":
        return
    if guess.preamble.startswith("LOCATION,") and "\nDATA PERIODS," in guess.preamble:
        _name_weather_columns(guess)
    elif re.search(r"(?i)^#\s*time\s*\Z", guess.preamble, re.MULTILINE):  # OpenFOAM's probes
        guess.fields[:1] = text_fields(["Time"])
    else:
        _name_by_legends(guess)


def _hours_from_utc(preamble: str) -> float | None:
    if match := _OFFSET_IN_FIRST_LINE.match(preamble):
        return float(match[1])
    for headings, values in itertools.pairwise(
        line.split(",") for line in preamble.split("\n")[:2]
    ):
        for heading, value in zip(headings, values, strict=False):
            if heading.lower() in _OFFSET_HEADINGS and re.fullmatch(_NUMBER, value):
                return float(value) / _OFFSET_HEADINGS[heading.lower()]
    return None


def _name_weather_columns(guess: Guess) -> None:
    columns = _EPW_COLUMNS[: len(guess.fields)]
    guess.fields[: len(columns)] = text_fields(name for name, _, _ in columns)
    guess.units = {name: unit for name, unit, _ in columns}
    guess.missing_codes = {name: code for name, _, code in columns}


def _name_by_legends(guess: Guess) -> None:
    """Name the columns of a Grace plot, as GROMACS writes it, by its x label and its legends."""
    x_label = re.findall(r'(?m)^@\s*xaxis\s+label\s+"(.+)"', guess.preamble) or ["x"]
    legends = re.findall(r'(?m)^@\s*s\d+\s+legend\s+"(.+)"', guess.preamble)
    y_label = re.findall(r'(?m)^@\s*yaxis\s+label\s+"(.+)"', guess.preamble)
    names = [x_label[0], *(legends or y_label)]
    if len(set(names)) == len(names) == len(guess.fields) > 1:
        guess.fields = text_fields(names)
