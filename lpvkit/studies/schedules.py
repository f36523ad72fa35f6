"""Meter readings against their schedule: each reading's interval, and what was planned for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.errors import CaseError, megawatts, named
from lpvkit.files.meter_data.daylight_saving import HOUR, RUN, Clock, own_steps

SCHEDULES = ("mean", "persistence")
COVERAGE = 0.8  # an interval with fewer of its readings has too poor a mean
MOST_EMPTY = 10_000  # intervals without readings that are listed one by one
SUSPECT_GAP = pd.Timedelta(days=300)  # a few readings beyond such a gap may have a mistyped year
YEARS = range(1679, 2262)  # that pandas can count in nanoseconds
MOST_YEARS = 290  # between two times, for the same reason


class Timing(NamedTuple):
    """How a schedule is set and measured. A σ belongs to one timing."""

    basis: str  # the schedule in words
    hold: pd.Timedelta | None  # how long a forecast keeps a value, if it shows that
    step: pd.Timedelta  # of the readings


@dataclass(frozen=True)
class Scheduled:
    """The readings that have a schedule. The first three fields have a row for each."""

    readings: pd.DataFrame  # MW, by time and meter
    plan: pd.DataFrame  # the schedule, in MW
    starts: pd.DatetimeIndex  # of the reading's interval
    series: pd.DataFrame  # all that was given, gaps included
    length: pd.Timedelta  # of an interval
    clock: Clock
    schedule: str  # "mean", "persistence" or "forecast"
    timing: Timing
    notes: tuple[str, ...]

    @property
    def basis(self) -> str:
        """The schedule in words."""
        return self.timing.basis

    @cached_property
    def deviations(self) -> pd.DataFrame:
        """Each reading less its schedule, in MW."""
        deviations = self.readings - self.plan
        rounding = 1e-13 * self.plan.abs()  # the mean of equal readings may differ from them
        return deviations.mask(deviations.abs() < rounding, 0.0)

    @property
    def hour(self) -> Ints:
        """For each reading, the hour of the local day in which its interval starts."""
        return self.clock.wall(self.starts).hour.to_numpy()

    @property
    def day(self) -> Ints:
        """For each reading, the number of the local day on which its interval starts."""
        return pd.factorize(self.clock.wall(self.starts).normalize())[0]

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """The `hours` and `local` start of every interval, those without readings too.

        Where gaps of years would make that too many, each gap is a single long row.
        """
        times = self.series.index
        probe_step = min(self.length, HOUR)
        starts, lengths = self.clock.intervals(times, self.length, times[0])
        empty = (times[-1] - times[0]) / self.length - starts.nunique()
        if empty <= MOST_EMPTY:
            probes = pd.date_range(times[0], times[-1], freq=probe_step).union(times)
            starts, lengths = self.clock.intervals(probes, self.length, times[0])
            hours = pd.Series(lengths / HOUR, starts)
            hours = hours[~starts.duplicated()]
        else:
            ends = starts + lengths
            edges = starts.union(ends).unique()
            hours = pd.Series((edges[1:] - edges[:-1]) / HOUR, edges[:-1])
        table = pd.DataFrame({"hours": hours, "local": self.clock.wall(hours.index)})
        return table.rename_axis("time")


def scheduled(
    series: pd.DataFrame | pd.Series,
    interval: str | pd.Timedelta,
    schedule: str | pd.DataFrame | pd.Series,
) -> Scheduled:
    """Give each reading its interval and its schedule, and drop those that can have none."""
    if not isinstance(series, pd.DataFrame | pd.Series):
        raise CaseError("Give the series as a DataFrame; read a file with read_series first.")
    readings = as_numbers(pd.DataFrame(series))
    readings.attrs = dict(series.attrs)  # they hold its clock
    step = time_step(readings)
    length = _duration(interval)
    _check_schedule(schedule, interval, length, step)
    notes = [*series.attrs.get("notes", ()), *_gap_notes(readings, step)]

    complete = readings.dropna()
    complete.attrs = {}  # or every table made from it would copy them
    clock = Clock.of(series)
    starts, lengths = clock.intervals(complete.index, length, readings.index[0])
    if isinstance(schedule, str) and _may_be_local(series, length):
        notes.append("Intervals count from midnight in UTC. For another clock, use tz_convert.")

    every = f"each {minutes(length)}"
    hold = None
    if not isinstance(schedule, str):
        plan = values_in_force(schedule, "forecast", series, complete, length)
        notes += _forecast_notes(schedule, complete, plan, notes)
        hold = _hold(meter_columns(schedule, "forecast", complete.columns))
        basis = "the forecast"
        reason = "the forecast does not cover them"
    elif schedule == "mean":
        groups = complete.groupby(starts)
        due = (lengths / step).to_numpy()
        enough = groups.transform("count").ge(COVERAGE * due, axis=0)
        plan = groups.transform("mean").where(enough)
        basis = f"the mean of {every}"
        reason = f"their interval has under {COVERAGE:.0%} of its readings"
    else:
        just_before = starts - pd.Timedelta(1, "ns")
        plan = complete.reindex(just_before, method="ffill", tolerance=step)
        plan = plan.set_axis(complete.index)
        basis = f"the reading before {every}"
        reason = "no reading comes just before their interval"

    kept = plan.notna().all(axis=1).to_numpy()
    if not kept.all():
        notes.append(f"Dropped {(~kept).sum():,} of {len(readings):,} times because {reason}.")
    if kept.sum() < 2:
        raise CaseError(f"Too few readings are left. {' '.join(notes)} Give a fuller series.")
    return Scheduled(
        readings=complete[kept],
        plan=plan[kept],
        starts=starts[kept],
        series=readings,
        length=length,
        clock=clock,
        schedule=schedule if isinstance(schedule, str) else "forecast",
        timing=Timing(basis, hold, step),
        notes=tuple(notes),
    )


def time_step(series: pd.DataFrame | pd.Series) -> pd.Timedelta:
    """The usual spacing of a series' times, which must rise."""
    times = series.index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        raise CaseError("Give two or more readings indexed by time, as read_series returns them.")
    rises = times[1:] > times[:-1]
    if not rises.all():
        row = int(rises.argmin())
        raise CaseError(
            f"The series' times repeat or go back: {times[row + 1]} follows {times[row]}. Sort "
            "them and remove the repeats, or correct a mistyped time."
        )
    first = times[0]
    last = times[-1]
    if first.year not in YEARS or last.year not in YEARS or last.year - first.year > MOST_YEARS:
        raise CaseError(f"The series runs from {first} to {last}. Correct the mistyped year.")
    return pd.Timedelta(times.to_series().diff().mode().iloc[0])


def minutes(length: pd.Timedelta) -> str:
    """A length of time in words."""
    return f"{length.total_seconds() / 60:g} minutes"


def as_numbers(series: pd.DataFrame) -> pd.DataFrame:
    """A table of readings as floats, in which NaN marks a gap."""
    wordy = series.select_dtypes(exclude="number").columns
    if len(wordy):
        raise CaseError(f"The readings of {named('bus', wordy)} are not numbers; see read_series.")
    series = series.astype(float)
    endless = series.columns[np.isinf(series.to_numpy()).any(axis=0)]
    if len(endless):
        raise CaseError(f"The readings of {named('bus', endless)} include inf; mark gaps with NaN.")
    return series


def meter_columns(table: pd.DataFrame | pd.Series, name: str, meters: pd.Index) -> pd.DataFrame:
    """The columns of a table for some meters. A heading "3" matches the meter 3."""
    frame = pd.DataFrame(table)
    if isinstance(table, pd.Series) and len(meters) == 1:
        frame = frame.set_axis(meters, axis=1)
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise CaseError(f"The {name} repeats {named('bus', repeated)}; keep one column for each.")
    by_text = {str(column): column for column in frame.columns}
    lacking = [meter for meter in meters if meter not in frame and str(meter) not in by_text]
    if lacking:
        raise CaseError(
            f"The {name} has no column for {named('bus', lacking)}; it has "
            f"{named('column', frame.columns)}. Give both the same labels."
        )
    columns = [meter if meter in frame else by_text[str(meter)] for meter in meters]
    return as_numbers(frame[columns].set_axis(meters, axis=1))


def values_in_force(
    table: pd.DataFrame | pd.Series,
    name: str,
    series: pd.DataFrame | pd.Series,
    readings: pd.DataFrame,
    length: pd.Timedelta,
) -> pd.DataFrame:
    """What a forecast gives at each of some readings of a series, or NaN where it gives nothing.

    A value holds from its stamp for the table's own step. A lone value holds for `length`.
    """
    forecast = meter_columns(table, name, readings.columns)
    if not isinstance(forecast.index, pd.DatetimeIndex):
        raise CaseError(f"Give the {name} indexed by time, as read_series returns a series.")
    forecast = forecast.sort_index()
    stamps = forecast.index
    if stamps.has_duplicates:
        repeated = stamps[stamps.duplicated()][0]
        raise CaseError(f"The {name} has several values for {repeated}; keep one of them.")
    if len(stamps) != 1:
        length = time_step(forecast)
    times = readings.index
    if not _same_clock(table, series, times):
        raise CaseError(
            f"The series and the {name} are on different clocks: they differ in their time zone, "
            "or only one is in standard time all year. Read both with timezone=."
        )
    if times.tz is not None:
        stamps = stamps.tz_convert(times.tz)
    ends = stamps + own_steps(stamps, length)
    row = stamps.searchsorted(times, side="right") - 1
    values = forecast.iloc[row].set_axis(times)
    values.loc[(row < 0) | (times >= ends[row])] = np.nan
    return values


def stray_readings(found: Scheduled) -> list[str]:
    """A note for each meter whose σ comes mostly from a few wild readings, such as one in kW."""
    notes = []
    all_deviations = found.deviations.to_numpy()
    for column, meter in enumerate(found.readings.columns):
        readings = found.series.iloc[:, column].dropna()
        wild = _far_out(readings.to_numpy())
        if not wild.any():
            continue
        # A wild reading also spoils the schedule: its interval's mean, or the next one's start.
        spoiled = found.readings.index.isin(readings.index[wild])
        spoiled |= np.isin(found.plan.iloc[:, column], readings[wild])
        spoiled = found.starts.isin(found.starts[spoiled])
        if spoiled.all():
            continue
        squares = all_deviations[:, column] ** 2
        sigma_with = np.sqrt(squares.mean())
        sigma_without = np.sqrt(squares[~spoiled].mean())
        if sigma_with**2 > 2 * sigma_without**2:
            time = (readings - readings.median()).abs().idxmax()
            others = f" and {wild.sum() - 1:,} more" if wild.sum() > 1 else ""
            notes.append(
                f"The σ of meter {meter} is dominated by its reading of {readings[time]:,.2f} MW "
                f"at {time}{others}: it is {megawatts(sigma_with)}, and would otherwise be "
                f"{megawatts(sigma_without)}. If that is a slip, such as kW for MW, correct it or "
                "set it to NaN."
            )
    return notes


def _far_out(values: Floats) -> Flags:
    """The values five times as far from the median as 95 % of those that differ from it."""
    distance = np.abs(values - np.median(values))
    if not distance.any():
        return np.zeros(len(values), dtype=bool)
    usual = np.quantile(distance[distance > 0], 0.95, method="lower")
    return distance > 5 * usual


def _hold(forecast: pd.DataFrame) -> pd.Timedelta | None:
    """The usual time between a forecast's changes, or None if it has too few to tell.

    That is not its step where each value is repeated, as in an hourly one written by the minute.
    """
    forecast = forecast.dropna(how="all").sort_index()
    changes = (forecast.diff().abs() > 0).any(axis=1)
    spacing = forecast.index[changes].to_series().diff().dropna()
    if spacing.value_counts().max() >= max(RUN, len(spacing) / 2):
        return pd.Timedelta(spacing.mode().iloc[0])
    if len(forecast) > 1 and changes.iloc[1:].all():
        return time_step(forecast)
    return None


def _duration(interval: str | pd.Timedelta) -> pd.Timedelta:
    try:
        nanoseconds = pd.tseries.frequencies.to_offset(interval).nanos
    except (AttributeError, TypeError, ValueError):
        nanoseconds = 0
    if nanoseconds <= 0:
        raise CaseError(f"interval is {interval!r}; give a duration such as '15min'.")
    return pd.Timedelta(nanoseconds)


def _check_schedule(
    schedule: object, interval: object, length: pd.Timedelta, step: pd.Timedelta
) -> None:
    if isinstance(schedule, pd.DataFrame | pd.Series):
        return
    if not isinstance(schedule, str) or schedule not in SCHEDULES:
        raise CaseError(f"schedule is {schedule!r}; give one of {SCHEDULES}, or a DataFrame.")
    fewest_readings = 2 if schedule == "mean" else 1
    if length < fewest_readings * step:
        raise CaseError(
            f"interval is {interval!r}, too short for readings {step.total_seconds():g} s "
            "apart. Give a longer one, or one step with schedule='persistence'."
        )


def _gap_notes(readings: pd.DataFrame, step: pd.Timedelta) -> list[str]:
    notes = []
    missing = readings.isna()
    incomplete = missing.any(axis=1).sum()
    if incomplete:
        where = named("bus", readings.columns[missing.any()])
        notes.append(
            f"Dropped {incomplete:,} of {len(readings):,} times for a missing reading at {where}."
        )
    times = readings.index
    absent = round((times[-1] - times[0]) / step) + 1 - len(times)
    if absent > 0:
        note = f"The series skips {absent:,} of its times; they are not filled in."
        spacing = times[1:] - times[:-1]
        longest = spacing.argmax()
        cut_off = min(longest + 1, len(spacing) - longest)  # the readings on its smaller side
        if spacing[longest] > SUSPECT_GAP and cut_off <= max(1, len(times) / 100):
            note += f" It jumps from {times[longest]} to {times[longest + 1]}; check the year."
        notes.append(note)
    return notes


def _may_be_local(series: pd.DataFrame | pd.Series, length: pd.Timedelta) -> bool:
    """Whether a series in UTC may have had a clock of its own, which would give other intervals."""
    if not may_have_lost_its_clock(series):
        return False
    starts_off_the_hour = series.index[0].minute in (30, 45) and length == HOUR
    return bool(HOUR % length) or starts_off_the_hour


def may_have_lost_its_clock(series: pd.DataFrame | pd.Series) -> bool:
    """Whether a series is in UTC, with no record of the clock that its file showed."""
    return str(series.index.tz) == "UTC" and not was_read(series)


def was_read(table: pd.DataFrame | pd.Series) -> bool:
    """Whether a table still knows what `read_series` found. New tables lose their attrs."""
    return "notes" in table.attrs


def _same_clock(
    table: pd.DataFrame | pd.Series, series: pd.DataFrame | pd.Series, times: pd.DatetimeIndex
) -> bool:
    """Whether the stamps of a table and some times of a series can be compared as they stand."""
    table_clock = Clock.of(table)
    series_clock = Clock.of(series)
    if was_read(table) and was_read(series) and table_clock.offset != series_clock.offset:
        return False
    if table.index.tz is not None or times.tz is not None:
        return table.index.tz is not None and times.tz is not None
    if bool(table_clock.changes) == bool(series_clock.changes):
        return True
    covered = times[(times >= table.index.min()) & (times <= table.index.max())]
    return bool((table_clock.wall(covered) == series_clock.wall(covered)).all())


def _forecast_notes(
    forecast: pd.DataFrame | pd.Series, readings: pd.DataFrame, plan: pd.DataFrame, known: list[str]
) -> list[str]:
    notes = [f"Forecast: {note}" for note in forecast.attrs.get("notes", ()) if note not in known]
    have_steps = len(forecast) > 1 and len(readings) > 1
    if have_steps and time_step(forecast.sort_index()) < time_step(readings):
        notes.append(
            "The forecast has shorter steps than the readings, and each reading meets the value at "
            "its own stamp. If the readings are means, resample the forecast to their step."
        )
    error = ((readings - plan) ** 2).sum()
    error_if_flipped = ((readings + plan) ** 2).sum()
    flipped = readings.columns[error_if_flipped < error / 2]
    if len(flipped):
        notes.append(
            f"At {named('bus', flipped)} the forecast has the opposite sign to the readings. Give "
            "generation as negative in both."
        )
    return notes
