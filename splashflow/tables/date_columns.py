"""Read and write a column of dates, in its format, its calendar and its time zone."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from splashflow.errors import InputError, invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Time
from splashflow.tables import calendars, date_formats, dates, zones
from splashflow.tables.columns import Column

_DAY = timedelta(days=1)
_INTERVAL_MARK = re.compile(r"/|\s+(?:-|\u2013|to)\s+|--")
_ZONE_LABEL = re.compile(r"\s*\([A-Z/]+\)$")
"""What may follow an interval, as in (CET/CEST). The attribute's timezone says what it means."""
_TICK_TOLERANCE = 0.1
"""How much an interval may differ from a nominal month, or from a day when the clock changes."""
_HALF_YEAR_MONTHS = 6


def column_parser(field: Attribute, cells: Sequence[str]) -> "DateParser":
    """Return the parser of a column's dates. Refuses a format that would need a guess."""
    if field.date_format:
        date_formats.check_readable(field.date_format, field.first_year)
    return DateParser(field, cells)


class DateParser:
    """Parses a column's dates in order, and converts them to UTC if the field has a time zone.

    It remembers the row before. That tells apart a local time that occurs twice when the clock goes
    back, and shows where dates with no year pass New Year.
    """

    def __init__(self, field: Attribute, cells: Sequence[str]) -> None:
        self._field = field
        self._time: Time | None = field.series_time
        self._day_first = dates.day_comes_first([cell.strip() for cell in cells])
        self._year = field.first_year
        self._previous: datetime | None = None
        self._previous_month = 0
        self._previous_local: datetime | None = None
        self._rows_at_this_time = self._rows_at_last_time = 0
        self._previous_interval: tuple[datetime, datetime] | None = None
        is_single_series = self._time is not None and not self._time.by
        self._counts_years = is_single_series and date_formats.lacks_year(field.date_format or "")

    def __call__(self, cell: str) -> datetime:
        try:
            return self._stamp(cell)
        except OverflowError:
            remedy = "correct it, or if it stands for no date, give it as the missing_value"
            raise invalid(f'"{cell}" lies outside the years 1 to 9999', remedy) from None

    def _stamp(self, cell: str) -> datetime:
        try:
            moment = self._moment(cell)
        except InputError:
            interval = self._interval(cell)
            if interval is None:
                raise
            return self._stamp_of(cell, *interval)
        self._refuse_end_of_day(cell)
        return moment

    def _moment(self, text: str) -> datetime:
        """Parse one date, and return it as a column holds it."""
        written, later = self._written(text)
        if self._counts_years and self._year:
            if written.month < self._previous_month - _HALF_YEAR_MONTHS:
                self._year += 1
                written, later = self._written(text)
            self._previous_month = written.month
        if self._field.in_year:
            written = _moved(text, written, self._field.in_year)
        if self._field.calendar != "standard":
            return _in_calendar(text, written, later, self._field)
        moment = written + later
        if self._field.timezone is None and moment.utcoffset():
            remedy = 'give its attribute a timezone, such as "Europe/Paris" or "UTC"'
            raise invalid(f'"{text}" has a time zone', remedy)
        if self._field.timezone is None:
            return moment.replace(tzinfo=None)
        return self._in_utc(moment, self._field.timezone)

    def _in_utc(self, moment: datetime, timezone: str) -> datetime:
        """Convert a local time. Each time may have several rows in a row, one for each entity."""
        is_repeat = moment.tzinfo is None and moment == self._previous_local
        if not (is_repeat and self._previous and self._rows_at_this_time < self._rows_at_last_time):
            utc = zones.to_utc(moment, timezone, self._previous)
            if utc != self._previous:
                self._rows_at_last_time, self._rows_at_this_time = self._rows_at_this_time, 0
            self._previous = utc
        self._previous_local = moment
        self._rows_at_this_time += 1
        return self._previous

    def _written(self, text: str) -> tuple[datetime, timedelta]:
        """Return a date that `datetime` can hold, and how much later the written one is."""
        date_format = self._field.date_format
        try:
            return dates.parse_date(text, date_format, self._day_first, self._year)
        except InputError:
            if self._field.calendar == "360_day":
                for day in (29, 30):
                    with contextlib.suppress(InputError):
                        return self._late_february(text, day)
            raise

    def _late_february(self, text: str, day: int) -> tuple[datetime, timedelta]:
        """Parse the 29th or the 30th as the first of its month, and the days since."""
        date_format = self._field.date_format
        if date_format:
            date_format = date_format.replace("%d", str(day))
        else:
            text = re.sub(rf"(?<=^\d{{4}}.02.){day}|(?<=^\d{{4}}02){day}", "01", text)
        written, later = dates.parse_date(text, date_format, self._day_first, self._year)
        return written, later + (day - 1) * _DAY

    def _refuse_end_of_day(self, cell: str) -> None:
        """Refuse 24:00 where the next midnight would be taken to name the next day."""
        if self._names_periods() and "24:00" in cell and self._written(cell)[1] == _DAY:
            raise invalid(f'"{cell}" is the end of a day', 'add stamp="end" to <time>')

    def _names_periods(self) -> bool:
        return self._time is not None and dates.names_periods(self._time, self._field)

    def _interval(self, cell: str) -> tuple[datetime, datetime] | None:
        """Return the two ends of a cell such as 2020-01-01/2020-02-01, or None for any other."""
        if self._time is None:
            return None
        text = _ZONE_LABEL.sub("", cell)
        for mark in _INTERVAL_MARK.finditer(text):
            first, last = text[: mark.start()], text[mark.end() :]
            try:
                (opening, _), (closing, later) = self._written(first), self._written(last)
            except InputError:
                continue
            start = self._moment(first)
            # When the clock changes, an hour may be written to end at a time that never comes.
            length = closing.replace(tzinfo=None) + later - opening.replace(tzinfo=None)
            is_short_tick = length < _DAY and length.total_seconds() == self._tick_seconds()
            if is_short_tick and self._field.timezone:
                return start, start + length
            end = self._moment(last)
            self._previous = start
            # An interval of dates may name its last day, as in 2020-01-01/2020-01-31.
            if ":" not in last and self._ends_on_last_day(start, end):
                end += _DAY
            return start, end
        return None

    def _tick_seconds(self) -> float | None:
        time = self._time
        if time is None or time.observations != "regular":
            return None
        return time.value * duration.SECONDS[duration.time_unit(time.unit) or "second"]

    def _ends_on_last_day(self, start: datetime, end: datetime) -> bool:
        tick = self._tick_seconds()
        if tick is None:
            return False
        if duration.time_unit(self._time.unit if self._time else None) in duration.MONTHS:
            return (end + _DAY).day == start.day
        return round((end + _DAY - start) / _DAY) * _DAY.total_seconds() == tick

    def _stamp_of(self, cell: str, start: datetime, end: datetime) -> datetime:
        """Check an interval against the series' ticks, and return the stamp that stands for it."""
        assert self._time is not None
        tick, length = self._tick_seconds(), (end - start).total_seconds()
        if length <= 0 or (tick and abs(length - tick) > _TICK_TOLERANCE * tick):
            remedy = 'correct the tick on <time>, or declare observations="irregular"'
            raise invalid(f'"{cell}" is not one tick long', remedy)
        previous, self._previous_interval = self._previous_interval, (start, end)
        if not tick and previous and previous[0] < start != previous[1]:
            message = f'"{cell}" does not begin where the row before ends'
            raise invalid(message, "add a row for the time between, with its values missing")
        if self._time.stamp == "start":
            return start
        if self._time.stamp == "middle":
            return start + (end - start) / 2
        if not dates.names_periods(self._time.model_copy(update={"stamp": None}), self._field):
            return end
        # Stored keys do not tell stamp="end" from none, so the two must not give different stamps.
        in_months = duration.time_unit(self._time.unit) in duration.MONTHS
        local_start = _local(start, self._field)
        if self._time.stamp == "end" or (in_months and local_start.day != 1):
            raise invalid(f'"{cell}" is an interval', 'set stamp="start" on <time>')
        return end if local_start.hour or local_start.minute else start


def _moved(text: str, written: datetime, year: int) -> datetime:
    """Return the same day and time in another year."""
    try:
        return written.replace(year=year)
    except ValueError:
        raise invalid(f'"{text}" has no place in {year}', "make in_year a leap year") from None


def _local(moment: datetime, field: Attribute) -> datetime:
    if field.timezone is None:
        return moment
    return moment.replace(tzinfo=UTC).astimezone(duration.zone(field.timezone))


def _in_calendar(text: str, written: datetime, later: timedelta, field: Attribute) -> datetime:
    """Return the date that a column holds for one that is written in a model's calendar."""
    year = (written.year - 1970) * 12
    if "%j" in (field.date_format or ""):
        months, day = [year, year + 12], written.timetuple().tm_yday
    else:
        months, day = [year + written.month - 1, year + written.month], written.day
    start, end = calendars.month_start(np.array(months), field.calendar)
    midnight = start + (day - 1) * calendars.DAY
    if midnight >= end:
        message = f'"{text}" is not a date of the {field.calendar} calendar'
        raise invalid(message, "correct the attribute's calendar")
    time_of_day = written - written.replace(hour=0, minute=0, second=0, microsecond=0)
    time = midnight + (time_of_day + later).total_seconds()
    moment: datetime = calendars.to_dates(np.array([time]), field.calendar)[0].item()
    return moment


def format_dates(column: Column, field: Attribute | None, form: str) -> list[str]:
    """Return dates as text, in the format `form`, or else the field's, or else ISO's."""
    if field is None:
        return _format(column.tolist(), form) if form else _format_iso(column)
    form = form or field.date_format or ""
    if field.calendar != "standard":
        return _format_in_calendar(column, field.calendar, form)
    if not (form or field.timezone):
        return _format_iso(column)
    moments = [_local(moment, field) for moment in column.tolist()]
    if field.first_year and "%y" in form:
        _check_century(moments, form, field.first_year)
    return _format(moments, form)


def _format(moments: list[datetime], form: str) -> list[str]:
    if form:
        return [moment.strftime(form) for moment in moments]
    return [moment.isoformat().removesuffix("T00:00:00") for moment in moments]


def _check_century(moments: list[datetime], form: str, first_year: int) -> None:
    for moment in moments:
        if not first_year <= moment.year < first_year + 100:
            raise invalid(
                f'{moment:%Y-%m-%d} would be read back from "{form}" in another century',
                f"change first_year, which allows {first_year} to {first_year + 99}",
            )


def _format_iso(column: Column) -> list[str]:
    """Return ISO dates to the day, second or microsecond: the coarsest that loses nothing."""
    unit = next(u for u in ("D", "s", "us") if (column.astype(f"M8[{u}]") == column).all())
    texts: list[str] = column.astype(f"M8[{unit}]").astype(str).tolist()
    return texts


def _format_in_calendar(column: Column, calendar: str, form: str) -> list[str]:
    """Write the dates of a model's calendar. The day is put in by hand, as it may be 30 February."""
    times = calendars.to_seconds(column, calendar)
    months = calendars.month_of(times, calendar)
    days, seconds = np.divmod(times - calendars.month_start(months, calendar), calendars.DAY)
    days_of_year = (times - calendars.month_start(months // 12 * 12, calendar)) // calendars.DAY
    first_days = calendars.to_dates(calendars.month_start(months, "standard") + seconds).tolist()
    form = form or ("%Y-%m-%dT%H:%M:%S" if seconds.any() else "%Y-%m-%d")
    texts = []
    for first_day, day, day_of_year in zip(first_days, days, days_of_year, strict=True):
        filled = form.replace("%d", f"{day + 1:02.0f}").replace("%j", f"{day_of_year + 1:03.0f}")
        texts.append(first_day.strftime(filled.replace("%Y", f"{first_day.year:04}")))
    return texts
