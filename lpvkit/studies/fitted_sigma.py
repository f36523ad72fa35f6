"""How the meters' σ follows their schedule or the hour of the day."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.errors import CaseError
from lpvkit.studies.schedules import Scheduled

MOST_BINS = 20  # of a meter's schedule
FEWEST_IN_BIN = 100  # readings
FEWEST_IN_HOUR = 20  # readings
FEWEST_NIGHTS = 5  # so that one calm does not pass for the night
FLOOR = 0.1  # of a meter's overall σ: a calm bin is no proof that its level is safe
STANDBY = 0.005  # of a meter's peak: up to this, it counts as off
GROWTH = 2  # times the fitted readings: a σ that ignores the level is not trusted beyond


class Curve(NamedTuple):
    """One meter's σ against its schedule: straight lines between points, and flat beyond them."""

    level: Floats
    sigma: Floats


@dataclass(frozen=True)
class FittedSigma:
    """The rule that gives σ for a schedule and an hour. Arrays have a column for each meter."""

    overall: Floats
    standby: Floats  # the MW up to which a meter is off
    largest: Floats  # the size of its largest reading or schedule, by hour; inf if never seen
    has_nights: Flags  # whether it is off at some hour of every day, as a solar farm is
    curves: tuple[Curve, ...] = ()
    when_off: Floats | None = None  # beside the curves, by hour; NaN for a meter without nights
    hourly: Floats | None = None  # NaN for an hour with too few readings

    @classmethod
    def of(cls, found: Scheduled, by: str | None) -> "FittedSigma":
        """Fit the readings."""
        plan = found.plan.to_numpy()
        deviations = found.deviations.to_numpy()
        hour = found.hour
        overall = _root_mean_square(deviations)
        size = np.maximum(np.abs(plan), np.abs(found.readings.to_numpy()))
        standby = STANDBY * np.quantile(size, 0.99, axis=0)
        largest = pd.DataFrame(size).groupby(hour).max().reindex(range(24), fill_value=np.inf)

        days = pd.Series(found.day).groupby(hour).nunique().reindex(range(24), fill_value=0)
        is_night = largest[days >= FEWEST_NIGHTS] <= standby
        has_nights = is_night.any().to_numpy() & (standby > 0)

        curves: tuple[Curve, ...] = ()
        when_off = None
        hourly = None
        if by == "level":
            curves = tuple(map(_curve, plan.T, deviations.T))
        if by == "level" and has_nights.any():
            when_off = _sigma_when_off(hour, deviations, has_nights & (np.abs(plan) <= standby))
        if by == "hour":
            hourly = _hourly_sigma(hour, deviations)
        return cls(overall, standby, largest.to_numpy(), has_nights, curves, when_off, hourly)

    @property
    def needs_hour(self) -> bool:
        return self.hourly is not None or self.when_off is not None

    def at(self, plan: Floats, hour: Ints | None) -> Floats:
        """σ for each row of schedules. Only by level may their hours be unknown."""
        sigma = np.tile(self.overall, (len(plan), 1))
        for column, curve in enumerate(self.curves):
            sigma[:, column] = np.interp(plan[:, column], curve.level, curve.sigma)
        if hour is None:
            return sigma
        if self.when_off is not None:
            is_off = self.has_nights & (np.abs(plan) <= self.standby)
            sigma = np.where(is_off, self.when_off[hour], sigma)
        if self.hourly is not None:
            least = np.where(self.outgrown(plan, hour), self.overall, 0.0)
            sigma = np.where(np.isnan(self.hourly[hour]), sigma, np.fmax(self.hourly[hour], least))
        return sigma

    def outgrown(self, plan: Floats, hour: Ints | None) -> Flags:
        """The schedules that are far larger than any fitted reading; by hour, than that hour's."""
        if self.hourly is None or hour is None:
            largest = np.ma.masked_invalid(self.largest).max(axis=0).data
        else:
            largest = self.largest[hour]
        return np.abs(plan) > GROWTH * largest + self.standby

    def could_deviate(self, found: Scheduled) -> Flags:
        """The fitted readings at which some meter that varies was at work.

        A meter rests through its nights, and on a day on which it reads nothing but zero. A calm
        hour is no rest, since it may end at any moment.
        """
        size = np.maximum(found.plan.abs(), found.readings.abs())
        by_day = size.groupby(found.day)
        is_whole_day = by_day.transform("count").to_numpy() >= FEWEST_IN_HOUR
        is_shut = is_whole_day & (by_day.transform("max").to_numpy() == 0)
        is_dark = self.has_nights & (size.to_numpy() <= self.standby)
        return (~(is_shut | is_dark))[:, self.overall > 0].any(axis=1)


def _root_mean_square(deviations: Floats) -> Floats:
    return np.sqrt(np.mean(deviations**2, axis=0))


def _curve(levels: Floats, deviations: Floats) -> Curve:
    """Fit one meter's σ to its schedule. Equal schedules, as in a calm, stay in one bin."""
    bin_count = min(MOST_BINS, len(levels) // FEWEST_IN_BIN)
    if bin_count < 2:
        raise CaseError(
            f"by='level' needs {2 * FEWEST_IN_BIN} readings or more, and {len(levels):,} have a "
            "schedule. Give a longer series, or leave out by=."
        )
    bins = _equal_bins(levels, bin_count)
    counts = np.bincount(bins)
    level = np.bincount(bins, levels) / counts
    sigma = np.sqrt(np.bincount(bins, deviations**2) / counts)
    return Curve(level, np.maximum(sigma, FLOOR * _root_mean_square(deviations)))


def _equal_bins(levels: Floats, bin_count: int) -> Ints:
    """The bin of each level, numbered upward. A bin that ties leave thin joins a neighbour."""
    middle_rank = pd.Series(levels).rank().to_numpy() - 0.5
    bins = (middle_rank * bin_count / len(levels)).astype(np.intp)
    counts = np.bincount(bins)
    full = counts >= FEWEST_IN_BIN / 2
    number = np.maximum(np.cumsum(full) - 1, 0)
    return number[bins]


def _sigma_when_off(hour: Ints, deviations: Floats, is_off: Flags) -> Floats:
    """σ about a schedule of zero, by hour and meter: none at night, but some towards dawn.

    An hour in which a meter was seldom scheduled off takes its σ from all the times that it was.
    """
    squares = pd.DataFrame(np.where(is_off, deviations**2, np.nan))
    by_hour = squares.groupby(hour)
    known = by_hour.mean().where(by_hour.count() >= FEWEST_NIGHTS)
    return np.sqrt(known.reindex(range(24)).fillna(squares.mean()).to_numpy())


def _hourly_sigma(hour: Ints, deviations: Floats) -> Floats:
    """σ by hour of the day and meter, and NaN for an hour with too few readings."""
    counts = np.bincount(hour, minlength=24)
    if counts.max() < FEWEST_IN_HOUR:
        raise CaseError(
            f"by='hour' needs {FEWEST_IN_HOUR} readings in an hour of the day, and none has more "
            f"than {counts.max()}. Give a longer series, or leave out by=."
        )
    sigma = np.full((24, deviations.shape[1]), np.nan)
    for each in np.flatnonzero(counts >= FEWEST_IN_HOUR):
        sigma[each] = _root_mean_square(deviations[hour == each])
    return sigma
