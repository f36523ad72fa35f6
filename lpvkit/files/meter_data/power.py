"""Readings of power or of energy, converted to MW."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from lpvkit.common.arrays import Floats, Ints
from lpvkit.errors import CaseError, listing
from lpvkit.files.meter_data.body import Body
from lpvkit.files.meter_data.counters import Steps, counted, is_headed_counter, like_a_counter
from lpvkit.files.meter_data.daylight_saving import gaps_ahead, interval_lengths
from lpvkit.files.meter_data.options import Options
from lpvkit.files.meter_data.timeline import Timeline
from lpvkit.files.meter_data.units import Quantity, unit_of_titles, units_mentioned

PLACEHOLDERS = (-999, -9999, -99999, -999999, -999.9, -9999.9, -999.99, -9999.99)  # for gaps
LONGEST = 8 * 86400  # seconds in an interval


class Converter:
    """Converts the columns of one body, and says what it did."""

    def __init__(self, body: Body, line: Timeline, meter: Ints, options: Options) -> None:
        self.body = body
        self.line = line
        self.meter = meter
        self.options = options
        self._title_unit = unit_of_titles(body.titles)
        self._done: dict[str, list[Hashable]] = defaultdict(list)  # the meters, by what was done
        self._assumed: list[Hashable] = []  # the meters without a unit
        self._doubts: list[str] = []

    def notes(self) -> list[str]:
        """What was converted or assumed, and what may need a look."""
        notes = [f"{how}: {listing(names)}." for how, names in self._done.items()]
        if self._assumed:
            mentioned = units_mentioned(self.body.titles)
            advice = "If it is another, pass unit=, such as unit='kW'."
            if mentioned:
                advice = (
                    f"A title mentions {listing(mentioned)}; if that is the readings' unit, pass "
                    f"unit={mentioned[0]!r}."
                )
            notes.append(
                f"No unit is given, so MW is assumed for {listing(self._assumed)}. {advice}"
            )
        return notes + self._doubts

    def megawatts(
        self, values: Floats, own: Quantity, names: list[Hashable], column: int, rows: Ints
    ) -> Floats:
        """The readings in these rows of a column, which are those of the meters `names`.

        `own` is what their heading or their rows say of the unit.
        """
        endless = np.isinf(values)
        if endless.any():
            where = self.body.where(int(rows[endless.argmax()]), column)
            raise CaseError(f"{where}: give a finite reading, or a blank.")
        values = self._without_placeholders(values, self.body.headings[column])
        unit = self._unit(own, names)
        if self.options.counter and not unit.kind:
            raise CaseError(
                f"{self.body.at_header(column)} has no unit, and a counter needs one of energy. "
                f"State it, as in {self.options.call(unit='kWh')}."
            )
        if self.options.counter and unit.kind == "power":
            self._done["Read as power, and so not as a counter"] += names
        if unit.kind == "energy":
            values, how = self._per_hour(values, unit, column, rows)
            self._done[how] += names
        elif unit.scale != 1:
            self._done[f"Converted from {unit.unit} to MW"] += names
        return values if unit.scale == 1 else values * unit.scale

    def _unit(self, own: Quantity, names: list[Hashable]) -> Quantity:
        """The user's unit, or else the readings' own, or else the title's, or else MW."""
        written = own if own.kind else self._title_unit
        stated = self.options.stated_unit
        if stated is None:
            if written is None:
                self._assumed += names
            return written or own
        if written and (written.kind, written.scale) != (stated.kind, stated.scale):
            other = written.unit or "another unit"
            self._done[f"Read as {stated.unit}, though the file says {other}"] += names
        return stated

    def _without_placeholders(self, values: Floats, heading: object) -> Floats:
        """A logger's -9999 is a gap, unless other readings reach a tenth of it."""
        if np.fmin.reduce(values, initial=0) > max(PLACEHOLDERS):
            return values
        marked = np.isin(values, PLACEHOLDERS)
        lowest = np.fmin.reduce(values[~marked], initial=0)
        gaps = marked & (values < 10 * lowest)
        for mark in np.unique(values[gaps]):
            count = (values == mark).sum()
            self._doubts.append(f"'{heading}' holds {mark:g}, taken as a gap ({count:,} in all).")
        lowest_kept = values[marked & ~gaps].min(initial=0)
        if lowest_kept < lowest:
            self._doubts.append(
                f"'{heading}' holds {lowest_kept:g}, which is kept as a reading. If it marks a "
                "gap, replace it with NaN."
            )
        return np.where(gaps, np.nan, values)

    @cached_property
    def _seconds(self) -> Floats:
        """The length of each row's interval: as the file says, or else by the times' spacing."""
        line = self.line
        if line.length is None:
            return interval_lengths(line.times, self.meter, backward=False)
        seconds = np.where(line.length % 60 == 59, line.length + 1, line.length)  # to 00:14:59
        seconds = np.where(seconds % 300 == 240, seconds + 60, seconds)  # 00:00 to 00:14
        usual = np.nanmedian(seconds)
        if usual <= 7200:  # the clocks change between a start and its end
            seconds = np.where(abs(seconds - usual) == 3600, usual, seconds)
        if usual > 0 and (seconds == usual).all():
            return seconds

        gaps, _, position = gaps_ahead(line.times.asi8, self.meter)
        overlaps = (seconds > gaps.to_numpy()[position] / 1e9) & (seconds != usual)
        wrong = overlaps | ~((seconds > 0) & (seconds <= max(LONGEST, 2 * usual)))
        if not wrong.any():
            return seconds
        places = [self.body.where(row) for row in np.flatnonzero(wrong).tolist()]
        self._doubts.append(
            "The interval's end is missing or does not fit, so its length is taken from the "
            f"spacing of the times: {listing(places, 3)}."
        )
        return np.where(wrong, interval_lengths(line.times, self.meter, backward=False), seconds)

    def _per_hour(
        self, energy: Floats, unit: Quantity, column: int, rows: Ints
    ) -> tuple[Floats, str]:
        """Energy as power, and a note's words for that."""
        seconds = self._seconds[rows]
        known = ~np.isnan(energy) & self._has_time[rows]
        wrong = known & ~((seconds > 0) & (seconds <= LONGEST))
        if wrong.any():
            raise CaseError(
                f"{self.body.where(int(rows[wrong.argmax()]), column)}: to turn energy into "
                "power, give two or more times up to a week apart, or each one's start and end."
            )
        if not known.any():
            return energy, "No readings are given for"
        minutes = listing(f"{length / 60:g}" for length in np.unique(seconds[known]))
        what = f"{unit.unit} per {minutes} minutes"
        steps = Steps.of(energy[known], self.line.times.asi8[rows[known]], self.meter[rows[known]])
        heading = self.body.headings[column]
        is_counter = self.options.counter
        if is_counter is None:
            is_counter = is_headed_counter(heading, steps, self._doubts)
        if is_counter:
            is_read_at_the_end = self.line.ending or self.line.length is not None
            power = np.full(len(energy), np.nan)
            power[known] = counted(heading, steps, seconds[known], is_read_at_the_end, self._doubts)
            return power, f"Converted from a counter of {what} to MW"
        if len(steps.gain) >= 5 and (steps.elapsed > 1.5 * seconds[known].max()).all():
            raise CaseError(
                f"{self.body.at_header(column)} has energy in only some rows, so the length of its "
                "intervals is open. Put it in a file of its own, or leave it out with columns=."
            )
        if self.options.counter is None:
            self._doubt_energy(heading, energy[known], steps)
        return energy * 3600 / seconds, f"Converted from {what} to MW"

    def _doubt_energy(self, heading: object, energy: Floats, steps: Steps) -> None:
        """Refuse energy that is surely a counter's, and note any that may be."""
        suspicion = like_a_counter(energy, steps)
        if suspicion is None:
            return
        advice = (
            f"'{heading}' {suspicion.reason}, so it looks like a counter. Pass counter=True to "
            "take its differences, which unit= does not do, or counter=False if each reading is "
            "the energy of its own interval."
        )
        if suspicion.is_sure and self.options.unit is None:
            raise CaseError(f"{self.body.at_header()}: {advice}")
        self._doubts.append(advice)

    @cached_property
    def _has_time(self) -> np.ndarray:
        return self.line.times.notna()
