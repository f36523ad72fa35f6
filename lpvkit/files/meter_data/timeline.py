"""The time of each row of meter data, from whichever columns give it."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats
from lpvkit.errors import CaseError, listing
from lpvkit.files.cells import reads_as_number
from lpvkit.files.meter_data.body import Body, plain_numbers
from lpvkit.files.meter_data.daylight_saving import Clock, from_seconds
from lpvkit.files.meter_data.headings import ISSUED, STARTS, marks_end, suggests_ends, words
from lpvkit.files.meter_data.numbered_periods import LONG_DAY, count_from_midnight, period_length
from lpvkit.files.meter_data.options import Options, as_list
from lpvkit.files.meter_data.time_columns import (
    CALENDAR,
    drop_other_rows,
    find_roles,
    follows_the_time,
    mostly,
    named_roles,
)
from lpvkit.files.meter_data.timestamps import (
    ZONES,
    StampReader,
    Stamps,
    calendar,
    forward,
    from_number,
    is_long_number,
    month_number,
    snap,
    zone_offset,
)

_COUNT = re.compile(  # 2, HE2, 02:00, 2*, 2X or 2-3
    r"(?i)(?:he?|hb|hour|sp|q)? ?(\d{1,4})(?:[.,]0*|:00)? ?(?:\*|[abx]|dst|[-–] ?\d\d?)?"
)
FARTHEST_ZONE = 14 * 3600  # seconds from UTC


@dataclass
class Timeline:
    """The rows' times, as far as they can be known without knowing the meters."""

    times: pd.DatetimeIndex  # in UTC if the file gives offsets, and else as written
    column: int  # the one that errors name
    used: set[int] = field(default_factory=set)  # the columns that gave the times
    spare: set[int] = field(default_factory=set)  # the others that are about time
    ending: bool = False  # whether the times are the ends of their intervals
    length: Floats | None = None  # of each interval in seconds, if the file says
    flag: Flags | None = None  # of summer time, or of the repeated hour
    rule: str | None = None  # a zone whose clocks change on the days that are short or long
    headed: float | None = None  # the offset, if the heading of the only time is all that gives it
    clock: Clock = field(default_factory=Clock)

    def take(self, rows: np.ndarray) -> "Timeline":
        """The times of some of the rows."""
        length = None if self.length is None else self.length[rows]
        flag = None if self.flag is None else self.flag[rows]
        return replace(self, times=self.times[rows], length=length, flag=flag)


class TimeReader:
    """Reads the columns that are about time, and takes rows that have none out of the body."""

    def __init__(self, body: Body, options: Options, notes: list[str]) -> None:
        self.body = body
        self.options = options
        self.notes = notes
        self.found = find_roles(body)
        self.roles = self.found  # those that may be used
        if options.time is not None:
            self.roles = named_roles(body, as_list(options.time), self.found)
        self._used: set[int] = set()
        self._optional: set[int] = set()  # ends beside a start, where a bad cell does no harm
        self._ends: set[int] = set()  # those that only their times show to be ends
        self._parsed: dict[int, Stamps] = {}
        self._headed: float | None = None

    def read(self) -> Timeline:
        """The times, from whole stamps, or else from a date and what stands beside it."""
        body = self.body
        dated = self._dated()
        for columns in dated, self._all("clock"):
            ends = set(filter(self._is_end, columns))
            if len(ends) < len(columns):
                self._optional |= ends
        self._drop_other_rows(dated)
        self._find_end(dated)

        whole = [i for i in dated if np.nansum(self._parse(i).clock) > 0]
        dates = [i for i in dated if i not in whole]
        if dates and self.options.time is None:
            self._spare_counts_of_daily_data(dates[0])
        within_day = self._all("clock", "hour", "period", "time")
        if whole and not self._are_coarser(whole, dates, within_day):
            line = self._from_stamps(whole)
        elif within_day or not dated:
            line = self._from_date(dates)
        else:
            line = self._from_stamps(dates)

        if line.flag is None and "flag" in self.roles:
            flags = body.texts(self._use(self.roles["flag"][0]))
            line.flag = flags.by_row(lambda text: text.lower() in ("y", "yes", "true", "1"))
        line.used = self._used
        line.spare = self._spare(line.times)
        if len(self.found.get("stamp", [])) <= 1:
            line.headed = self._headed
        elif self.options.time is None:
            heading = body.headings[line.column]
            self.notes.append(f"The times are those of column '{heading}'; time= picks another.")
        self._check_headed_zone(line)
        return line

    def _all(self, *roles: str) -> list[int]:
        return [column for role in roles for column in self.roles.get(role, [])]

    def _use(self, column: int) -> int:
        self._used.add(column)
        return column

    def _distinct(self, column: int) -> int:
        return len(self.body.texts(column).values)

    def _is_end(self, column: int) -> bool:
        return column in self._ends or marks_end(self.body.headings[column])

    def _find_end(self, columns: list[int]) -> None:
        """Of two times on one clock, the second is the end if it is a step after the first.

        If the later one stands first, it may as well be a forecast's target or another city's time.
        """
        if len(columns) != 2 or any(map(self._is_end, columns)):
            return
        first, second = columns
        headings = self.body.headings
        said = {word.upper() for i in columns for word in words(headings[i])}
        offsets = [self._parse(i).offset[:1] for i in columns]
        is_like = np.array_equal(offsets[0], offsets[1], equal_nan=True)
        if said & {"LOCAL", *ZONES} or not is_like:
            return
        starts = [i for i in columns if words(headings[i]) & STARTS]
        start, end = (second, first) if starts == [second] else (first, second)
        if end not in starts and self._is_a_step_after(end, start):
            self._ends.add(end)
        elif not starts and not self.options.stamps and self._is_a_step_after(first, second):
            self.notes.append(
                f"'{headings[first]}' is one step after '{headings[second]}', and is taken as the "
                "start. If it is the end, pass stamps='end'."
            )

    def _is_a_step_after(self, later: int, earlier: int) -> bool:
        seconds = self._seconds(earlier)
        steps = pd.Series(np.diff(np.unique(seconds))).mode()
        lead = self._seconds(later) - seconds
        if earlier in self._all("clock"):
            lead = forward(lead)
        return bool(len(steps) and np.mean(lead == steps[0]) > 0.5)

    def _dated(self) -> list[int]:
        """The columns with dates. A time of publication counts only if there is no other."""
        stamps = self._all("stamp")
        dated = [i for i in stamps if not words(self.body.headings[i]) & ISSUED]
        if dated or set(CALENDAR) <= self.roles.keys():
            return dated
        if not stamps:
            raise CaseError(
                f"{self.body.at_header()}: no column holds dates; write them as 2024-01-31."
            )
        return stamps

    def _spare_counts_of_daily_data(self, date: int) -> None:
        """Where no date repeats, numbers under "T" or "Block" are not needed to tell the time."""
        body = self.body
        if len(body) <= 2 or self._distinct(date) < len(body):
            return

        def is_time_of_day(column: int) -> bool:
            numbers = body.plain_numbers(column)
            is_hour = "hour" in words(body.headings[column]) and np.isin(numbers, range(25)).all()
            return bool(is_hour) or "time" in words(body.headings[column])

        self.roles = dict(self.roles)
        for role in "hour", "period", "time":
            if not any(map(is_time_of_day, self._all(role))):
                self.roles.pop(role, None)

    def _are_coarser(self, stamps: list[int], dates: list[int], within_day: list[int]) -> bool:
        """Whether stamps tell far fewer rows apart than a date and a time of day beside them."""
        if not (dates and within_day):
            return False
        day = self.body.texts(dates[0]).codes
        clock = self.body.texts(within_day[0]).codes
        moments = len(pd.unique(day * (clock.max() + 1) + clock))
        return 2 * max(map(self._distinct, stamps)) <= moments

    def _spare(self, times: pd.DatetimeIndex) -> set[int]:
        """The columns that the time does not need, but that are no meters either."""
        spare = set()
        for role, columns in self.found.items():
            for column in set(columns) - self._used:
                is_plain = role in ("stamp", "clock", "zone", "flag")
                if is_plain or follows_the_time(self.body, column, role, times):
                    spare.add(column)
        return spare

    def _check_headed_zone(self, line: Timeline) -> None:
        """EST in a heading may mean standard time all year, or be loosely meant for local time."""
        timezone = self.options.timezone
        heading = self.body.headings[line.column]
        names = [word.upper() for word in words(heading) if word.upper() in ZONES]
        if timezone is None or line.times.tz or len(names) != 1:
            return
        noons = line.times.normalize().unique() + pd.Timedelta(hours=12)
        ahead = noons - noons.tz_localize(timezone, "NaT", "NaT").tz_convert(None)
        if (ahead.total_seconds() != zone_offset(names[0], timezone)).any():
            self.notes.append(
                f"'{heading}' is taken as the clock of {timezone}, which is not always "
                f"{names[0]}. If the file keeps {names[0]} throughout, leave out timezone=."
            )

    def _drop_other_rows(self, dated: list[int]) -> None:
        if dated:
            column = min(dated, key=self._is_end)
            undated = np.isnan(self._parse(column).date)
        else:
            column = self.roles["day"][0]
            undated = ~self.body.texts(column).by_row(reads_as_number)
        within_day = self._all("clock", "hour", "period")
        dropped = drop_other_rows(self.body, column, undated, within_day, self.notes)
        if dropped.any():
            self._parsed = {i: stamps.take(~dropped) for i, stamps in self._parsed.items()}

    def _parse(self, column: int) -> Stamps:
        """What a column of dates or of times of day says, by row."""
        if column in self._parsed:
            return self._parsed[column]
        body = self.body
        codes, values = body.texts(column)
        stamps = None
        if mostly(values[:60], is_long_number):
            stamps = from_number(plain_numbers(values))
        if stamps is None:
            stamps = StampReader(
                values,
                self.options.dayfirst,
                self.options.timezone,
                str(body.headings[column]),
                lambda code: body.where(body.first_with(column, code), column),
                needed=column not in self._optional,
            ).read()
        self.notes += stamps.notes
        self._parsed[column] = stamps.take(codes)
        return self._parsed[column]

    def _known(self, values: Floats, column: int, what: str = "a time") -> Floats:
        """Values from a column that every row needs."""
        self._use(column)
        unknown = np.isnan(values)
        if unknown.any():
            row = int(unknown.argmax())
            cell = self.body.row(row)[column]
            raise CaseError(f"{self.body.where(row, column)}: '{cell}' is not {what}; correct it.")
        return values

    def _headed_offset(self, column: int) -> float:
        """The offset in a heading such as "start_utc" or "Time (UTC+1)"; "GMT/BST" gives none."""
        heading = str(self.body.headings[column])
        if not words(heading) & {"utc", "gmt"} or words(heading) & {"bst", "local", "cest", "dst"}:
            return np.nan
        offset = re.search(r"(?i)(?:utc|gmt) ?([-+−]\d\d?(?::?\d\d)?)", heading)
        return zone_offset(offset[1], None) if offset else 0.0

    def _offsets(self, *columns: int) -> Floats | None:
        """How far ahead of UTC each row is, by its stamp, its heading or a column of zones."""
        for column in columns:
            stamps = self._parsed.get(column)
            if stamps and not np.isnan(stamps.offset).any():
                return stamps.offset
            offset = self._headed_offset(column)
            if not np.isnan(offset):
                self._headed = offset
                return np.full(len(self.body), offset)
        for column in self._all("zone"):
            zones = self.body.texts(column)
            offsets = zones.by_row(lambda text: zone_offset(text, self.options.timezone))
            if not np.isnan(offsets).all():
                return self._known(offsets, column, "a known zone or an offset (+01:00)")
            self.notes.append(
                f"The times are as written; no offset is known for {listing(zones.values)}."
            )
        return None

    def _line(self, seconds: Floats, column: int, offsets: Floats | None) -> Timeline:
        wall = from_seconds(seconds)
        if offsets is None:
            return Timeline(wall, column)
        times = from_seconds(seconds - offsets).tz_localize("UTC")
        return Timeline(times, column, clock=Clock.showing(times, wall))

    def _seconds(self, column: int) -> Floats:
        """Seconds from 1970 to each stamp of a column on its own clock, or from midnight."""
        stamps = self._parse(column)
        if column in self._all("clock"):
            return stamps.clock
        return stamps.date + np.nan_to_num(stamps.clock)

    def _is_absolute(self, column: int) -> bool:
        """Whether a column's stamps or its heading give an offset from UTC."""
        return not np.isnan([self._parse(column).offset[0], self._headed_offset(column)]).all()

    def _unclear(self, columns: list[int]) -> list[int]:
        """The stamps that say neither start nor end, where an end beside them is the safer time.

        Such a stamp shows itself to be a start only by coming before the end on the same clock.
        """
        ends = list(filter(self._is_end, columns))
        if not ends or any(words(self.body.headings[i]) & STARTS for i in columns):
            return []
        end = max(ends, key=self._is_absolute)

        def is_unclear(column: int) -> bool:
            if self._is_absolute(column) != self._is_absolute(end):
                return self._is_absolute(end)
            return bool(np.mean(self._seconds(column) == self._seconds(end)) > 0.5)

        return [i for i in columns if i not in ends and is_unclear(i)]

    def _from_stamps(self, columns: list[int]) -> Timeline:
        """From the stamps that say most: a start before an end, and UTC before local time."""
        most = max(map(self._distinct, columns))
        fine = [i for i in columns if 2 * self._distinct(i) >= most]
        unclear = self._unclear(fine)
        column = min(fine, key=lambda i: (i in unclear, self._is_end(i), not self._is_absolute(i)))
        seconds = self._known(self._seconds(column), column)
        line = self._line(seconds, column, self._offsets(column))
        length = self._parse(column).length
        for other in columns:
            if other == column or other in unclear:
                continue
            later = self._seconds(other) - seconds
            on_one_clock = self._is_absolute(other) == self._is_absolute(column)
            if self._is_end(other) == self._is_end(column):
                is_local = self._is_absolute(column) and not on_one_clock
                if is_local and (abs(later) <= FARTHEST_ZONE).all():
                    wall = from_seconds(self._seconds(self._use(other)))
                    line.clock = Clock.showing(line.times, wall)
            elif self._is_end(other) and on_one_clock:
                shift = self._parse(self._use(other)).offset - self._parse(column).offset
                length = later - np.nan_to_num(shift)
        return self._with_ends(line, length, self._is_end(column))

    def _with_ends(self, line: Timeline, length: Floats | None, headed_end: bool) -> Timeline:
        """A timeline that knows its intervals' lengths, or else which of their ends it marks."""
        stamps = self.options.stamps
        if length is not None and not np.isnan(length).all():
            line.length = length
        elif stamps is not None:
            line.ending = stamps == "end"
        elif headed_end:
            line.ending = True
        elif len(line.times) > 1:
            self._doubt_starts(line)
        return line

    def _doubt_starts(self, line: Timeline) -> None:
        """Note times that run from one step after midnight to midnight, or are hinted to end."""
        wall = line.clock.wall(line.times)
        first = wall.min()
        last = wall.max()
        step = wall[wall > first].min() - first
        is_shifted = last == last.normalize() and first - step == first.normalize()
        is_hinted = suggests_ends(self.body.headings[line.column], self.body.titles)
        if (is_shifted and len(wall) > 2) or is_hinted:
            self.notes.append(
                f"The times, {first} to {last}, are taken as the starts of their intervals. "
                "If they are the ends, as it seems, pass stamps='end'."
            )

    def _column(self, role: str) -> int:
        """The column that has a role; a start rather than an end."""
        return min(self.roles[role], key=self._is_end)

    def _counts(self, role: str) -> Floats:
        """The whole numbers in the column of a role, or NaN."""

        def count(text: str) -> float:
            match = _COUNT.fullmatch(text)
            if match:
                return float(match[1])
            return month_number(text) if role == "month" else np.nan

        return self.body.texts(self._use(self._column(role))).by_row(count)

    def _from_date(self, dated: list[int]) -> Timeline:
        """A date, with a time of day, with hours and minutes, or with the number of a period."""
        self._optional.update(self._all("clock")[1:])
        self._find_end(self._all("clock"))
        if dated:
            column = self._date_of_the_time(dated)
            date = self._known(_filled_down(self._parse(column).date), column)
        else:
            column = self._column("day")
            fields = [_filled_down(self._counts(part)) for part in CALENDAR]
            date = self._known(calendar(*fields), column, "a day of that month and year")
        if "clock" in self.roles:
            return self._from_clock(date, column, self._is_end(column) and len(dated) == 1)

        if not self._all("hour", "period"):
            if "time" not in self.roles:
                return self._with_ends(self._line(date, column, self._offsets(column)), None, False)
            at = self._column("time")
            number = self._known(self.body.plain_numbers(at), at)
            clock = _time_of_day(number)
            if clock is not None:
                line = self._line(date + clock, column, self._offsets(at, column))
                return self._with_ends(line, None, self._is_end(at))
            role = "hour" if number.max() <= 25 else "period"
            self.roles = self.roles | {role: [at]}
        if "hour" in self.roles and "minute" in self.roles:
            return self._from_minutes(date, column)
        return self._from_counts(date, column)

    def _date_of_the_time(self, dated: list[int]) -> int:
        """The date that goes with the time of day, if another differs from it around midnight.

        With the wrong one, the times turn back once a day. If they do not tell, a start has the
        earlier date.
        """
        likely = min(dated, key=lambda i: (self._is_end(i), -self._distinct(i)))
        if len(dated) == 1:
            return likely
        dates = {i: _filled_down(self._parse(i).date) for i in dated}
        rivals = [i for i in dated if (abs(dates[i] - dates[likely]) <= 86400).all()]
        clock = np.zeros(len(self.body))
        ending = False
        if "clock" in self.roles:
            clock = self._seconds(self._column("clock"))
            ending = self._is_end(self._column("clock"))

        def misfit(column: int) -> tuple[float, bool, float]:
            steps = np.diff(dates[column] + clock)
            turns = min((steps < 0).sum(), (steps > 0).sum(), len(steps) / 3)  # or in no order
            return turns, self._is_end(column) != ending, dates[column].sum()

        return min(rivals, key=misfit, default=likely)

    def _whole(self, role: str, default: float) -> Floats:
        """The whole number that each row must have in the column of a role, if there is one."""
        if role not in self.roles:
            return np.full(len(self.body), default)
        return self._known(self._counts(role), self._column(role), f"a whole {role}")

    def _from_clock(self, date: Floats, column: int, ending: bool) -> Timeline:
        at = self._column("clock")
        clock = self._known(self._parse(at).clock, at)
        length = self._parse(at).length
        ends = list(filter(self._is_end, self.roles["clock"]))
        if at in ends:
            ending = True
        elif ends:
            length = forward(self._parse(self._use(ends[0])).clock - clock)
        steps = np.diff(clock)
        is_rising = (steps > 0).sum() > (steps < 0).sum()
        if is_rising and (ending or self.options.stamps == "end"):
            opens_at_midnight = pd.Series(clock).groupby(date).transform("first").to_numpy() == 0
            closes_its_day = (clock == 0) & ~opens_at_midnight  # 00:00 after 23:45 of one date
            clock = np.where(closes_its_day, 86400, clock)
        line = self._line(date + clock, column, self._offsets(at, column))
        return self._with_ends(line, length, ending)

    def _from_minutes(self, date: Floats, column: int) -> Timeline:
        at = self._column("hour")
        hour = self._whole("hour", 0)
        minute = self._whole("minute", 0)
        clock = hour * 3600 + minute * 60 + self._whole("second", 0)
        if self._is_end(at) or ((clock > 86400).any() and hour.min() > 0):
            clock -= 3600
            self.notes.append(f"'{self.body.headings[at]}' numbers each hour by its end.")
        wrong = (clock > 86400) | (clock < 0) | (minute > 60)
        clock = self._known(np.where(wrong, np.nan, clock), at, "a time of day")
        line = self._line(date + clock, column, self._offsets(at, column))
        ending = self._is_end(self._column("minute")) or minute.max() == 60
        return self._with_ends(line, None, ending)

    def _from_counts(self, date: Floats, column: int) -> Timeline:
        """Numbered periods of the day, or numbered hours, which may be cut into intervals."""
        body = self.body
        hour = self._whole("hour", 0)
        period = self._whole("period", 1)
        earlier = period - min(period.min(), 1)  # periods, of the day or of the hour
        by_periods = "hour" not in self.roles or period.max() > 12
        if by_periods:
            at = self._column("period")
            step = self._period_length(date, period, column, at)
            elapsed = earlier * step
            self.notes.append(f"'{body.headings[at]}' counts periods of {step / 60:g} minutes.")
        else:
            at = self._column("hour")
            step = 3600.0
            is_divided = bool(np.ptp(period) > 0 and (period != hour).any())
            elapsed = self._hours(hour, at, is_divided) * 3600
            if is_divided:
                step /= next(count for count in (2, 4, 6, 12, 60) if count > earlier.max())
                elapsed += earlier * step
                self.notes.append(f"The hours are cut into intervals of {step / 60:g} minutes.")
        is_within = (elapsed >= 0) & (elapsed < LONG_DAY)
        self._known(np.where(is_within, elapsed, np.nan), at, "within the day")

        offsets = self._offsets(at, column)
        starts_1_to_24 = elapsed.min() > 0 and hour.max() == 24 and (elapsed == hour * 3600).all()
        if offsets is not None or (starts_1_to_24 and not by_periods):
            line = self._line(date + elapsed, column, offsets)
        else:
            wall, again, rule = count_from_midnight(
                date,
                elapsed,
                step,
                self.options.timezone,
                by_periods,
                lambda row: body.where(row, at),
            )
            line = Timeline(wall, column, flag=again, rule=rule)
        line.length = np.full(len(date), step)
        return line

    def _period_length(self, date: Floats, period: Floats, column: int, at: int) -> float:
        headings = self.body.headings
        try:
            return period_length(date, period, str(headings[at]), self.body.at_header(at))
        except CaseError as error:
            if "time" not in self.roles or column not in self._all("stamp"):
                raise
            call = self.options.call(time=[headings[column], headings[self._column("time")]])
            raise CaseError(f"{error} Or use the time of day: {call}.") from None

    def _hours(self, hours: Floats, column: int, is_divided: bool) -> Floats:
        """The hours from midnight to the start of hours that are numbered from 0 or from 1."""
        heading = self.body.headings[column]
        stamps = self.options.stamps
        may_end = hours.min() > 0 and not words(heading) & STARTS
        ending = self._is_end(column) or (may_end and hours.max() >= 24)
        if stamps == "end" or (ending and (stamps is None or is_divided)):
            self.notes.append(
                f"'{heading}' numbers each hour by its end, so the times are moved to the starts. "
                "Pass stamps='start' to keep them as written."
            )
            before_25 = hours[:-1][hours[1:] == 25]
            if len(before_25) and before_25[0] < 24:  # the repeated hour, as in 1, 2, 25, 3
                hours = _filled_down(np.where(hours == 25, np.nan, hours))
            return hours - 1
        if stamps is None and may_end:
            self.notes.append(
                f"'{heading}' is taken as the hour that starts. If it ends, pass stamps='end'."
            )
        return hours


def _filled_down(values: Floats) -> Floats:
    return pd.Series(values).ffill().to_numpy()


def _time_of_day(number: Floats) -> Floats | None:
    """Seconds since midnight from 1415 for 14:15, or from a fraction of the day."""
    if number.max() <= 1 and (number % 1 != 0).any():
        return snap(number)
    hour = number // 100
    minute = number % 100
    grid = 1 if number.max() >= 100 else 5  # or they could be numbered periods
    if number.max() > 25 and ((minute < 60) & (minute % grid == 0)).all():
        return hour * 3600 + minute * 60
    return None
