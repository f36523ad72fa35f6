"""σ, correlation and margins from measured series."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lpvkit.case import Case
from lpvkit.common.arrays import Floats, Ints
from lpvkit.common.display import Summarised
from lpvkit.errors import CaseError, named
from lpvkit.files.meter_data.daylight_saving import Clock
from lpvkit.studies.schedules import meter_columns, scheduled, stray_readings
from lpvkit.uncertainty import check_epsilon

MOST_BINS = 20  # of a meter's schedule
FEWEST_IN_BIN = 100  # readings
FEWEST_IN_HOUR = 20  # readings
FLOOR = 0.1  # of a meter's overall σ: a calm bin is no proof that its level is safe
BEYOND = 0.1  # of the fitted range: a schedule this far outside it is pointed out
FEWEST_PASSES = 10  # a margin that fewer readings passed is a rough one
SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}  # of the extra load that calls on a reserve


class Curve(NamedTuple):
    """One meter's σ against its schedule: straight lines between points, and flat beyond them."""

    level: Floats
    sigma: Floats
    lowest: float  # the range of the schedules that it was fitted on
    highest: float


@dataclass(frozen=True, repr=False, eq=False)
class Variability(Summarised):
    """How some meters deviate from their schedule, as `estimate_variability` found it.

    Attributes:
        sigma_mw: Each meter's σ over the whole series, in MW, whatever `by` is.
        correlation: Meter × meter. It is that of the deviations divided by their own σ, so with
            `by` it belongs with `sigma_at`, and not with `sigma_mw`.
        deviations: Each reading less its schedule, in MW by time and meter. Extra load is positive.
        dropped: The times that lack a reading or a schedule.
        schedule: The schedule, in words.
        notes: What was dropped, and what to know before you quote it.
        by: None, "level" or "hour": what σ follows.

    Example:
        >>> import lpvkit as lpv
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=4, freq="30min")
        >>> found = lpv.estimate_variability(pd.DataFrame({14: [-48, -52, -31, -29]}, times))
        >>> found.deviations[14].tolist()
        [2.0, -2.0, -1.0, 1.0]
    """

    sigma_mw: pd.Series
    correlation: pd.DataFrame
    deviations: pd.DataFrame
    dropped: pd.DatetimeIndex
    schedule: str
    notes: tuple[str, ...]
    by: str | None = None
    _curves: tuple[Curve, ...] = ()  # by meter
    _hourly: Floats | None = None  # hour × meter; NaN for an hour with too few readings
    _total_sigma: Floats | None = None  # S at each reading, if it changes
    _strays: tuple[str, ...] = ()  # the notes on wild readings

    def margin(self, epsilon: float = 0.01, *, direction: str = "both") -> float:
        """The multiplier z that would have kept the promise ε on these readings.

        Each reading's total imbalance is measured in its own total σ, the paper's S. z is the
        smallest number that this passed at most ε of the time. Pass it as `margin=` to `solve` or
        `clear_period`. It is fitted to the sum of all the meters, so it keeps no promise for one
        line or one island; `simulate` shows how those fare.

        Args:
            epsilon: The accepted share of readings with too little reserve, in each direction.
            direction: "up" is for reserve that raises output, when load is above its schedule or
                wind below it. "down" is for reserve that lowers output. "both" gives the larger z.

        Returns:
            z, in standard deviations. Gaussian errors give 2.33 at 1 %.

        Raises:
            CaseError: If ε is outside (0, 0.5], the direction is unknown, there are fewer than 1/ε
                readings, or the total never varies. Fewer than 10/ε get a warning.
        """
        check_epsilon(epsilon)
        if not isinstance(direction, str) or direction not in SIGNS:
            raise CaseError(f"direction is {direction!r}; give 'up', 'down' or 'both'.")
        count = len(self.deviations)
        if count * epsilon < 1:
            raise CaseError(
                f"{count:,} readings cannot show what is passed {100 * epsilon:g} % of the time. "
                f"Give {FEWEST_PASSES / epsilon:,.0f} or more, or use margin_multiplier."
            )
        total_sigma = self._total_sigma
        if total_sigma is None:
            total_sigma = sigma_of_sum(self.sigma_mw.to_numpy(), self.correlation.to_numpy())
        if not total_sigma.any():
            raise CaseError("The meters' total never varies, so any margin holds. Leave it out.")
        if count * epsilon < FEWEST_PASSES:
            warnings.warn(
                f"This margin rests on the largest {int(count * epsilon) + 1} of {count:,} "
                "readings, so it is rough. Give a longer series.",
                stacklevel=2,
            )
        imbalance = _divided(self.deviations.to_numpy().sum(axis=1), total_sigma)
        calls = np.outer(SIGNS[direction], imbalance)
        margins = np.quantile(calls, 1 - epsilon, axis=1, method="inverted_cdf")
        return max(0.0, float(margins.max()))

    def sigma_at(
        self, schedule: pd.DataFrame | pd.Series | Mapping[Any, float]
    ) -> pd.DataFrame | pd.Series:
        """The σ that goes with a schedule.

        By level, a schedule outside the fitted range gets the σ of the nearer end. By hour, an
        hour with under 20 readings gets the overall σ. A warning points out either.

        Args:
            schedule: Load in MW with a column for each meter; generation is negative. By hour, its
                rows are the starts of intervals. For one moment, give one such row, or a dict.

        Returns:
            σ in MW, in the same shape. It is NaN where the schedule is.

        Raises:
            CaseError: If a meter is missing, or σ is by hour and the rows are not times on the
                clock of the fitted series.
        """
        meters = self.sigma_mw.index
        if isinstance(schedule, Mapping):
            schedule = pd.Series(schedule)
        if not isinstance(schedule, pd.DataFrame | pd.Series):
            raise CaseError("Give the schedule as a DataFrame with a column per meter, or a dict.")
        one_moment = schedule.ndim == 1 and not isinstance(schedule.index, pd.DatetimeIndex)
        table = schedule.to_frame().T if one_moment else schedule
        plan = meter_columns(table, "schedule", meters)

        hour = np.zeros(len(plan), dtype=np.intp)
        if self.by == "hour":
            self._require_same_clock(plan.index)
            hour = Clock.of(table).wall(plan.index).hour.to_numpy()
        for note in self._beyond_the_fit(plan.to_numpy(), hour):
            warnings.warn(note, stacklevel=2)
        sigma = pd.DataFrame(self._sigma(plan.to_numpy(), hour), plan.index, meters)
        sigma = sigma.where(plan.notna())
        if one_moment:
            return sigma.iloc[0].rename("sigma_mw")
        return sigma if schedule.ndim == 2 else sigma.iloc[:, 0]

    def _sigma(self, plan: Floats, hour: Ints) -> Floats:
        """σ for each row of schedules, which have a column for each meter."""
        return _local_sigma(self.sigma_mw.to_numpy(), self._curves, self._hourly, plan, hour)

    def _beyond_the_fit(self, plan: Floats, hour: Ints) -> list[str]:
        """Notes on schedules and hours of which the series said too little."""
        notes = []
        for meter, curve, levels in zip(self.sigma_mw.index, self._curves, plan.T, strict=False):
            leeway = BEYOND * (curve.highest - curve.lowest)
            outside = (levels < curve.lowest - leeway) | (levels > curve.highest + leeway)
            if outside.any() and curve.sigma.any():
                notes.append(
                    f"{outside.sum():,} of {len(levels):,} schedules of meter {meter} are well "
                    f"outside the fitted {curve.lowest:z,.2f} to {curve.highest:z,.2f} MW, and get "
                    "the σ of the nearer end. Check their sign and unit, or fit a longer series."
                )
        if self._hourly is not None:
            unknown = np.unique(hour[np.isnan(self._hourly[hour, 0])])
            if len(unknown):
                notes.append(
                    f"The fit has under {FEWEST_IN_HOUR} readings in {named('hour', unknown)} of "
                    "the day, so the overall σ is used then."
                )
        return notes

    def _require_same_clock(self, times: pd.Index) -> None:
        """An hour of the day means something only on the clock that it was fitted on."""
        if not isinstance(times, pd.DatetimeIndex):
            raise CaseError("σ by hour needs to know the hour. Give a schedule indexed by time.")
        fitted_zone = self.deviations.index.tz
        if str(times.tz) != str(fitted_zone):
            raise CaseError(
                f"σ by hour was fitted in the time zone {fitted_zone}, but these times are in "
                f"{times.tz}. Put both on one clock, with tz_convert or read_series(timezone=)."
            )

    def _facts(self) -> tuple[str, dict[str, str]]:
        times = self.deviations.index
        title = f"Variability about {self.schedule}"
        if self.by is not None:
            title += f", by {self.by}"
        return title, {
            "Readings": f"{len(times):,} at each of {len(self.sigma_mw)} buses",
            "Period": f"{times[0]} to {times[-1]}",
        }

    def _tables(self) -> list[pd.DataFrame]:
        table = self.sigma_mw.to_frame()
        if self._curves:
            table["least σ (MW)"] = [curve.sigma.min() for curve in self._curves]
            table["greatest σ (MW)"] = [curve.sigma.max() for curve in self._curves]
        if self._hourly is not None:
            table["least σ (MW)"] = np.nanmin(self._hourly, axis=0)
            table["greatest σ (MW)"] = np.nanmax(self._hourly, axis=0)
        return [table]


def estimate_variability(
    series: pd.DataFrame | pd.Series,
    interval: str | pd.Timedelta = "1h",
    schedule: str | pd.DataFrame | pd.Series = "mean",
    *,
    by: str | None = None,
) -> Variability:
    """Measure how far some meters deviate from a schedule, and how they deviate together.

    σ is the root mean square of the deviations, so a bias counts as variability. A time at which
    any meter lacks a reading is dropped for all, which keeps the correlation matrix valid. Gaps
    may be of any length. A warning names a reading that dominates its meter's σ.

    Args:
        series: Load in MW, by time and meter. Generation, such as wind, is negative.
        interval: How often the schedule is set, such as "15min" or "1h", counted from midnight
            on the local clock.
        schedule: "mean" is each interval's own mean, a perfect forecast. "persistence" is the last
            reading before the interval, so that an interval of one step gives the steps. A table
            like `series` is a forecast; each value holds from its stamp for the table's own step.
        by: None gives each meter one σ. "hour" gives it one for each hour of the local day.
            "level" makes it a function of the meter's own schedule: the readings are sorted into
            up to 20 bins of equal count, at least 100 each, and the bins' σ are joined by straight
            lines. None falls below a tenth of the overall σ.

    Returns:
        A `Variability`, for `clear_period(sigma=)` or, if `by` is None, `Case.with_variability`.

    Raises:
        CaseError: If the times do not rise, a reading is not a number, or too few are left: "level"
            needs 200, and "hour" 20 in one hour of the day.

    Example:
        >>> import lpvkit as lpv
        >>> import numpy as np
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=5000, freq="10min")
        >>> forecast = pd.DataFrame({"farm": np.linspace(-10, -50, 5000)}, times)
        >>> wind = forecast * np.random.default_rng(0).normal(1, 0.1, (5000, 1))
        >>> past = lpv.estimate_variability(wind, "10min", forecast, by="level")
        >>> past.sigma_at(pd.DataFrame({"farm": [-20, -40]}))["farm"].round().tolist()
        [2.0, 4.0]
        >>> round(past.margin(0.01), 1)
        2.3
    """
    if not (by is None or (isinstance(by, str) and by in ("level", "hour"))):
        raise CaseError(f"by is {by!r}; give 'level', 'hour' or None.")
    found = scheduled(series, interval, schedule)
    meters = found.readings.columns
    deviations = found.deviations
    errors = deviations.to_numpy()
    sigma, correlation = sigma_and_correlation(errors)

    curves: tuple[Curve, ...] = ()
    hourly = None
    total_sigma = None
    if by == "level":
        curves = tuple(map(_curve, found.plan.to_numpy().T, errors.T))
    if by == "hour":
        hourly = _hourly_sigma(found.hour, errors)
    if by is not None:
        local_sigma = _local_sigma(sigma, curves, hourly, found.plan.to_numpy(), found.hour)
        _, correlation = sigma_and_correlation(_divided(errors, local_sigma))
        total_sigma = sigma_of_sum(local_sigma, correlation)

    strays = stray_readings(found)
    for note in strays:
        warnings.warn(note, stacklevel=2)
    return Variability(
        sigma_mw=pd.Series(sigma, meters, name="sigma_mw"),
        correlation=pd.DataFrame(correlation, meters, meters),
        deviations=deviations,
        dropped=pd.DatetimeIndex(series.index.difference(deviations.index)),
        schedule=found.basis,
        notes=(*found.notes, *strays),
        by=by,
        _curves=curves,
        _hourly=hourly,
        _total_sigma=total_sigma,
        _strays=tuple(strays),
    )


def sigma_and_correlation(deviations: Floats, hours: Floats | None = None) -> tuple[Floats, Floats]:
    """The root mean square of each column, and their correlation. Rows weigh by their `hours`."""
    weights = np.ones(len(deviations)) if hours is None else hours
    moments = (deviations.T * weights) @ deviations / weights.sum()
    sigma = np.sqrt(np.diag(moments))
    correlation = _divided(moments, np.outer(sigma, sigma)).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    return sigma, correlation


def sigma_of_sum(sigma: Floats, correlation: Floats) -> Floats:
    """S = sqrt(σᵀRσ), for one row of σ or for each of several."""
    variance = ((sigma @ correlation) * sigma).sum(axis=-1)
    rounding = 1e-14 * (sigma**2).sum(axis=-1)
    return np.sqrt(np.where(variance > rounding, variance, 0.0))


def with_meters(case: Case, metered: Ints, sigma: Floats, correlation: Floats) -> Case:
    """Give the sources at the positions `metered` their σ and correlation.

    The others keep their σ and a correlation matrix among themselves. See `correlated_with`.
    """
    old = case.correlation
    unmetered = ~np.isin(old.members, metered)
    matrix = block_diag(correlation, old.block[np.ix_(unmetered, unmetered)])
    labels = case.sources[np.concatenate([metered, old.members[unmetered]])]
    all_sigma = case.by_source("sigma_mw")
    all_sigma[metered] = sigma
    correlated = case.with_correlation(pd.DataFrame(matrix, labels, labels))
    return correlated.with_sources(sigma_mw=all_sigma)


def correlated_with(case: Case, metered: Ints) -> pd.Index:
    """The other sources that vary together with these. `with_meters` cannot keep that."""
    old = case.correlation
    tied = np.full(len(case.sources), old.common != 0)
    metered_rows = old.block[np.isin(old.members, metered)]
    tied[old.members] = (np.abs(metered_rows) > 1e-12).any(axis=0)
    tied[metered] = False
    varying = case.by_source("sigma_mw") > 0
    return case.sources[tied & varying]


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
    overall = np.sqrt(np.mean(deviations**2))
    return Curve(level, np.maximum(sigma, FLOOR * overall), levels.min(), levels.max())


def _equal_bins(levels: Floats, bin_count: int) -> Ints:
    """The bin of each level, numbered upward. A bin that ties leave thin joins a neighbour."""
    middle_rank = pd.Series(levels).rank().to_numpy() - 0.5
    bins = (middle_rank * bin_count / len(levels)).astype(np.intp)
    counts = np.bincount(bins)
    full = counts >= FEWEST_IN_BIN / 2
    number = np.maximum(np.cumsum(full) - 1, 0)
    return number[bins]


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
        sigma[each] = np.sqrt(np.mean(deviations[hour == each] ** 2, axis=0))
    return sigma


def _local_sigma(
    overall: Floats, curves: tuple[Curve, ...], hourly: Floats | None, plan: Floats, hour: Ints
) -> Floats:
    sigma = np.tile(overall, (len(plan), 1))
    for column, curve in enumerate(curves):
        sigma[:, column] = np.interp(plan[:, column], curve.level, curve.sigma)
    if hourly is not None:
        sigma = np.where(np.isnan(hourly[hour]), sigma, hourly[hour])
    return sigma


def _divided(values: Floats, sigma: Floats) -> Floats:
    """Values in units of a σ, and zero where that is zero."""
    return values / np.where(sigma > 0, sigma, np.inf)
