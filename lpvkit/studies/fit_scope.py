"""The clock, interval and range that a fit was made on, against those that it is applied to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Floats, Ints
from lpvkit.errors import CaseError, megawatts, named
from lpvkit.files.meter_data.daylight_saving import HOUR, Clock
from lpvkit.studies.fitted_sigma import FEWEST_IN_HOUR, FittedSigma
from lpvkit.studies.schedules import Scheduled, Timing, minutes, was_read

BEYOND = 0.1  # of the fitted range: by level, a schedule this far outside it is pointed out
UNFORESEEN = 100  # times its σ: no fit that applies meets such a deviation


class Applied(NamedTuple):
    """The σ that a fit gives some schedules, and the reasons to distrust it."""

    sigma: Floats
    doubts: list[str]


@dataclass(frozen=True)
class Scope:
    """A fitted σ, with what it was fitted on."""

    fitted: FittedSigma
    meters: pd.Index
    timing: Timing
    clock: Clock
    knows_clock: bool  # whether the series still had what `read_series` found
    last: pd.Timestamp  # of the readings, in their time zone
    lowest: Floats  # each meter's schedule
    highest: Floats

    @classmethod
    def of(cls, found: Scheduled, fitted: FittedSigma) -> "Scope":
        """The scope of a fit on these readings."""
        return cls(
            fitted=fitted,
            meters=found.readings.columns,
            timing=found.timing,
            clock=found.clock,
            knows_clock=was_read(found.series),
            last=found.readings.index[-1],
            lowest=found.plan.min().to_numpy(),
            highest=found.plan.max().to_numpy(),
        )

    def apply(
        self, plan: pd.DataFrame, timing: Timing | None = None, swings: Floats | None = None
    ) -> Applied:
        """The σ of some schedules, and each way in which they differ from the fitted ones.

        Args:
            plan: MW by row and fitted meter, with the attrs that hold its clock. NaN is not judged.
            timing: How the schedules are set, if the rows are the intervals of a market.
            swings: Like `plan`, the size of the largest deviation that was then measured.
        """
        doubts = [] if timing is None else self._other_timing(timing)
        hour = self._hours(plan, doubts)
        levels = plan.to_numpy()
        sigma = self.fitted.at(levels, hour)
        beyond = self._beyond_the_range(levels, hour)
        if swings is not None:  # the range is the likelier cause, so it alone is named
            beyond = self._unforeseen(plan.index, sigma, swings) | beyond
        doubts += beyond.values()
        if hour is not None:
            doubts += self._thin_hours(hour[plan.notna().any(axis=1)])
        return Applied(sigma, doubts)

    def _other_timing(self, timing: Timing) -> list[str]:
        own = self.timing
        advice = "Give both the same interval and schedule."
        if own.basis != timing.basis:
            return [f"σ was fitted about {own.basis}, but the schedule is {timing.basis}. {advice}"]
        if own.hold and timing.hold and own.hold != timing.hold:
            return [
                f"σ was fitted about a forecast that is set each {minutes(own.hold)}, but this one "
                f"is set each {minutes(timing.hold)}. {advice}"
            ]
        if timing.step < own.step:
            return [
                f"σ was fitted on readings {minutes(own.step)} apart, and lacks the faster swings "
                f"of these, which are {minutes(timing.step)} apart. Fit on readings like these."
            ]
        return []

    def _hours(self, plan: pd.DataFrame, doubts: list[str]) -> Ints | None:
        """Each row's hour of the day as the fit counts it, if σ depends on that and it is known."""
        if not self.fitted.needs_hour:
            return None
        times = plan.index
        is_by_hour = self.fitted.hourly is not None
        if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
            if is_by_hour:
                raise CaseError(
                    "σ by hour needs to know the hour. Give a schedule indexed by time."
                )
            return None
        if str(times.tz) != str(self.last.tz):
            problem = (
                f"was fitted in the time zone {self.last.tz}, but these times are in {times.tz}. "
                "Put both on one clock, with tz_convert or read_series(timezone=)."
            )
            if is_by_hour:
                raise CaseError(f"σ by hour {problem}")
            doubts.append(f"σ is not lowered at night, since it {problem}")
            return None
        wall, is_certain = self._wall(times, Clock.of(plan), was_read(plan))
        if not is_certain:
            doubts.append(
                "σ depends on the hour of the day, and these times do not show that they are on "
                f"the fit's clock: {times[0]} is taken as {wall[0]:%H:%M} there. pandas forgets a "
                "file's clock when it combines tables. Read all the files with timezone=."
            )
        return wall.hour.to_numpy()

    def _wall(
        self, times: pd.DatetimeIndex, clock: Clock, knows_clock: bool
    ) -> tuple[pd.DatetimeIndex, bool]:
        """What the fit's clock shows at some times of its own zone, and whether that is certain.

        Its record ends with its file. A later file's own record tells of daylight saving.
        """
        by_fit = self.clock.wall(times)
        by_own = clock.wall(times)
        if self.knows_clock and knows_clock:
            if times.tz is None:
                return by_own, clock.offset == self.clock.offset
            apart = abs(by_own - by_fit).max()
            if apart > HOUR:
                return by_fit, False
            return by_own, not apart or bool(clock.changes and self.clock.changes)
        if not self.clock.changes:  # the fit's times may have had a clock, which pandas dropped
            is_same_season = times.tz is not None and times.max() <= self.last
            return by_fit, is_same_season or by_fit.equals(by_own)
        seconds = times.as_unit("s").asi8
        recorded_until = max(self.clock.changes[-1][0], self.last.timestamp())
        is_recorded = (seconds >= self.clock.changes[0][0]) & (seconds <= recorded_until)
        return by_fit, bool(is_recorded.all())

    def _beyond_the_range(self, levels: Floats, hour: Ints | None) -> dict[int, str]:
        """A note for each meter, by position, with schedules unlike any that it was fitted on."""
        fitted = self.fitted
        never_moved = (self.lowest == self.highest) & (fitted.overall == 0)
        leeway = BEYOND * (self.highest - self.lowest) + fitted.standby
        outside = (levels < self.lowest - leeway) | (levels > self.highest + leeway)
        if not fitted.curves:
            outside = np.where(never_moved, outside, fitted.outgrown(levels, hour))
        outside &= (fitted.overall > 0) | never_moved  # a load that is known is so at any level

        notes = {}
        for column in np.flatnonzero(outside.any(axis=0)).tolist():
            rows = outside[:, column]
            extent = f"{self.lowest[column]:z,.2f} to {self.highest[column]:z,.2f} MW"
            if never_moved[column]:
                outcome = "a σ of 0, since the meter never varied in the fit"
            elif fitted.curves:
                outcome = "the σ of the nearer end"
            elif hour is None:
                outcome = "the same σ as those"
            else:
                extent = f"range of {named('hour', np.unique(hour[rows]))} of the day"
                outcome = "at least the overall σ"
            notes[column] = (
                f"{rows.sum():,} of {np.count_nonzero(~np.isnan(levels[:, column])):,} schedules "
                f"of meter {self.meters[column]} are well outside the fitted {extent}, and get "
                f"{outcome}. Check their sign and unit, or fit on readings like these."
            )
        return notes

    def _unforeseen(self, times: pd.Index, sigma: Floats, swings: Floats) -> dict[int, str]:
        """A note for each meter, by position, that deviates when the fit holds it to be still."""
        unforeseen = swings > UNFORESEEN * sigma + self.fitted.standby
        notes = {}
        for column in np.flatnonzero(unforeseen.any(axis=0)).tolist():
            rows = unforeseen[:, column]
            notes[column] = (
                f"The fit gives meter {self.meters[column]} next to no σ in "
                f"{named('interval', times[rows], most=2)}, where it deviates by up to "
                f"{megawatts(swings[rows, column].max())}. Fit on readings like these."
            )
        return notes

    def _thin_hours(self, hour: Ints) -> list[str]:
        hourly = self.fitted.hourly
        if hourly is None:
            return []
        unknown = np.unique(hour[np.isnan(hourly[hour, 0])])
        if not len(unknown):
            return []
        return [
            f"The fit has under {FEWEST_IN_HOUR} readings in {named('hour', unknown)} of the day, "
            "so the overall σ is used then."
        ]
