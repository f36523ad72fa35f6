"""σ and correlation from measured series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpvkit.errors import CaseError, named
from lpvkit.summary import Summarised

SCHEDULES = ("mean", "persistence")
COVERAGE = 0.8  # an interval with fewer of its readings has too poor a mean


@dataclass(frozen=True, repr=False, eq=False)
class Variability(Summarised):
    """What `estimate_variability` found. `notes` says what it dropped."""

    sigma_mw: pd.Series
    correlation: pd.DataFrame
    deviations: pd.DataFrame
    dropped: pd.DatetimeIndex
    schedule: str
    notes: tuple[str, ...]

    def _facts(self) -> tuple[str, dict[str, str]]:
        times = self.deviations.index
        return f"Variability about {self.schedule}", {
            "Readings": f"{len(times):,} at each of {len(self.sigma_mw)} buses",
            "Period": f"{times[0]} to {times[-1]}",
        }

    def _tables(self) -> list[pd.DataFrame]:
        return [self.sigma_mw.to_frame()]


def time_step(series: pd.DataFrame | pd.Series) -> pd.Timedelta:
    """The usual spacing of a series' times, which must rise."""
    times = series.index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        raise CaseError("Give two or more readings indexed by time, as read_series returns them.")
    if not (times.is_monotonic_increasing and times.is_unique):
        raise CaseError("The series' times repeat or go back. Sort them and remove the repeats.")
    return pd.Timedelta(times.to_series().diff().mode().iloc[0])


def as_numbers(series: pd.DataFrame) -> pd.DataFrame:
    """A table of readings as floats, in which NaN marks a gap."""
    if len(wrong := series.select_dtypes(exclude="number").columns):
        raise CaseError(f"The readings of {named('bus', wrong)} are not numbers; see read_series.")
    series = series.astype(float)
    if len(wrong := series.columns[np.isinf(series.to_numpy()).any(axis=0)]):
        raise CaseError(f"The readings of {named('bus', wrong)} include inf; mark gaps with NaN.")
    return series


def estimate_variability(
    series: pd.DataFrame | pd.Series, interval: str | pd.Timedelta = "1h", schedule: str = "mean"
) -> Variability:
    """Measure the deviations from a schedule that is constant over each interval.

    σ is their root mean square, so a bias counts as variability. A time at which any bus lacks a
    reading is dropped for all, which keeps the correlation matrix valid.

    Args:
        series: Load in MW, by time and bus. Generation, such as wind, is negative.
        interval: How often the schedule is set, such as "15min" or "1h".
        schedule: "mean" is each interval's own mean, a perfect forecast. "persistence" is the last
            reading before the interval, so that an interval of one step gives the steps.
    """
    if not isinstance(series, pd.DataFrame | pd.Series):
        raise CaseError("Give the series as a DataFrame; read a file with read_series first.")
    readings = as_numbers(pd.DataFrame(series))
    step, length = time_step(readings), _duration(interval)
    if schedule not in SCHEDULES:
        raise CaseError(f"schedule is {schedule!r}; give one of {SCHEDULES}.")
    if length < step * (2 if schedule == "mean" else 1):
        raise CaseError(
            f"interval is {interval!r}, too short for readings {step.total_seconds():g} s apart. "
            "Give a longer one, or one step with schedule='persistence'."
        )
    notes = list(series.attrs.get("notes", ()))
    complete = readings.dropna()
    if gaps := len(readings) - len(complete):
        where = named("bus", readings.columns[readings.isna().any()])
        notes.append(
            f"Dropped {gaps:,} of {len(readings):,} times for a missing reading at {where}."
        )
    if (absent := round((readings.index[-1] - readings.index[0]) / step) + 1 - len(readings)) > 0:
        notes.append(f"The series skips {absent:,} of its times; they are not filled in.")

    midnight = readings.index[0].normalize()
    starts = midnight + (complete.index - midnight) // length * length
    if schedule == "mean":
        groups = complete.groupby(starts)
        plan = groups.transform("mean").where(
            groups.transform("count") >= COVERAGE * (length / step)
        )
        reason = f"their interval has under {COVERAGE:.0%} of its readings"
    else:
        before = starts - pd.Timedelta(1, "ns")
        plan = complete.reindex(before, method="ffill", tolerance=step).set_axis(complete.index)
        reason = "no reading comes just before their interval"
    deviations = (complete - plan).dropna()
    if unplanned := len(complete) - len(deviations):
        notes.append(f"Dropped {unplanned:,} of {len(readings):,} times because {reason}.")
    if len(deviations) < 2:
        raise CaseError(f"Too few readings are left. {' '.join(notes)} Give a fuller series.")

    moments = deviations.to_numpy().T @ deviations.to_numpy() / len(deviations)
    sigma = np.sqrt(np.diag(moments))
    sigma[sigma < 1e-13 * complete.abs().max().to_numpy()] = 0.0
    scale = np.where(sigma > 0, sigma, np.inf)
    correlation = (moments / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    basis = "the mean of" if schedule == "mean" else "the reading before"
    return Variability(
        pd.Series(sigma, readings.columns, name="sigma_mw"),
        pd.DataFrame(correlation, readings.columns, readings.columns),
        deviations,
        pd.DatetimeIndex(readings.index.difference(deviations.index)),
        f"{basis} each {length.total_seconds() / 60:g} minutes",
        tuple(notes),
    )


def _duration(interval: str | pd.Timedelta) -> pd.Timedelta:
    try:
        return pd.Timedelta(pd.tseries.frequencies.to_offset(interval).nanos)
    except (AttributeError, TypeError, ValueError) as error:
        raise CaseError(f"interval is {interval!r}; give a duration such as '15min'.") from error
