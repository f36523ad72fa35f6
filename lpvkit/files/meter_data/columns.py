"""What each column of meter data holds, of those that the time does not need.

A column of numbers is a meter, unless its unit, its heading's last word or its cells show that it
is something else.
"""

import re
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Ints
from lpvkit.errors import CaseError, listing
from lpvkit.files.cells import is_missing, label, reads_as_number
from lpvkit.files.meter_data.body import Body
from lpvkit.files.meter_data.headings import (
    FLAGS,
    METER,
    NAMES,
    VALUES,
    is_id,
    mentions_other_quantity,
    other_quantities,
    words,
)
from lpvkit.files.meter_data.options import Options, Spellings
from lpvkit.files.meter_data.time_columns import mostly
from lpvkit.files.meter_data.timeline import Timeline
from lpvkit.files.meter_data.units import (
    UNIT_WORDS,
    quantities,
    unit_alone,
    unit_of_titles,
)
from lpvkit.files.sheets import Cell, no_heading

NO_LOAD = 1e6  # MW; a number this large that never changes is an account's
_SPLIT_NUMBER = re.compile(r"(?:^|,)-?\d+,\d+(?:\.\d+)?(?:,|$)")


class Columns:
    """Sorts the columns into text, units, readings and other numbers."""

    def __init__(self, body: Body, line: Timeline, options: Options, notes: list[str]) -> None:
        self.body = body
        self.line = line
        self.options = options
        self.notes = notes
        self._check_unheaded()
        headings = body.headings
        self.others = [i for i in range(body.width) if headings[i] != "" and i not in line.used]
        self.what = dict(zip(self.others, quantities(self.headed(self.others)), strict=True))
        self.spellings = Spellings(
            self.headed(self.others), [what.name for what in self.what.values()]
        )
        free = [i for i in self.others if i not in line.spare]
        self.text = list(filter(self._is_text, free))
        self.numeric = sorted(set(free).difference(self.text))
        self.unit_columns = list(filter(self._holds_units, self.text))
        self.readings = self._readings()

    def _check_unheaded(self) -> None:
        """Leave out the rows' own labels, left of all headings, and remarks under no heading."""
        body = self.body
        is_leading = True
        for column, heading in enumerate(body.headings):
            if heading != "":
                is_leading = False
                continue
            if column in self.line.used or column in self.line.spare or body.is_blank(column):
                continue
            if not is_leading:
                _refuse_all_but_remarks(body, column)
            self.notes.append(f"Not used: column {column + 1}, which has no heading.")

    def headed(self, columns: Sequence[int]) -> list[Cell]:
        return [self.body.headings[i] for i in columns]

    def find(self, name: object, argument: str) -> int:
        """The column that an argument names."""
        found = [self.others[at] for at in self.spellings.find(name)]
        if len(found) == 1:
            return found[0]
        headings = self.headed(found or self.others)
        problem = "no column"
        advice = f"Give one of {listing(map(repr, headings), 30)}."
        if found:
            problem = "several columns"
            if len(set(headings)) == 1:
                advice = "Give each its own heading."
        sentences = [advice, *self.body.notes_about(headings)]
        raise CaseError(
            f"{self.body.at_header()}: {argument} names {name!r}, which fits {problem}. "
            + " ".join(sentences)
        )

    def words(self, column: int) -> frozenset[str]:
        return words(self.body.headings[column])

    def distinct(self, column: int) -> int:
        return len(self.body.texts(column).values)

    def is_meter_heading(self, column: int) -> bool:
        return bool(METER.fullmatch(str(self.body.headings[column]))) and len(self.others) > 1

    def is_bare_unit(self, column: int) -> bool:
        return unit_alone(self.body.headings[column]).is_reading

    def is_value(self, column: int) -> bool:
        """Whether a heading has a unit, or a word for a reading."""
        said = self.words(column)
        return bool(self.what[column].kind or (said & (VALUES | {"mw"}) and "type" not in said))

    def is_whole(self, column: int) -> bool:
        return all(isinstance(label(cell), int) for cell in self.body.sample(column))

    @cached_property
    def has_value_column(self) -> bool:
        """Whether a heading such as "Value" says that its column has all the readings."""
        return any(str(self.what[i].name).lower() in ("value", "reading") for i in self.numeric)

    def _is_text(self, column: int) -> bool:
        """A column of readings stays one if it has a word in it, so that the word is refused."""
        cells = self.body.sample(column)
        what = self.what[column]
        if not cells or what.is_reading or isinstance(what.name, int):
            return False
        if self.words(column) & (NAMES | FLAGS) and not mostly(cells, reads_as_number):
            return True
        if any(map(reads_as_number, cells)):
            return False
        if any(map(reads_as_number, self.body.texts(column).values[:5000])):
            return False
        are_formulas = all(cell.startswith(("=", "#")) for cell in cells)
        return not (are_formulas or all(map(_is_number_with_unit, cells)))

    def _holds_units(self, column: int) -> bool:
        units = [unit_alone(cell) for cell in set(self.body.sample(column))]
        if not any(unit.is_reading for unit in units):
            return False
        return bool(self.words(column) & UNIT_WORDS) or all(unit.kind for unit in units)

    @cached_property
    def _common_scale(self) -> float:
        unit = self.options.stated_unit or unit_of_titles(self.body.titles)
        return unit.scale if unit else 1.0

    def _is_id(self, column: int) -> bool:
        """Whether whole numbers label the rows: they count them, or never change."""
        heading = self.body.headings[column]
        if not self.is_whole(column):
            return False
        if is_id(heading):
            return _counts_rows(self.body, column)
        cells = set(self.body.sample(column))
        if len(cells) != 1 or isinstance(self.what[column].name, int):
            return False
        is_vast = abs(int(str(label(cells.pop())))) * self._common_scale >= NO_LOAD
        is_beside_value = self.has_value_column and not self.words(column) & VALUES
        return (is_vast or is_beside_value) and self.distinct(column) == 1

    def _shows_a_meter(self, column: int) -> bool:
        """A column without a single reading is a meter only by its unit or its bus."""
        what = self.what[column]
        if what.kind or isinstance(what.name, int) or self.body.sample(column):
            return True
        return not all(map(is_missing, self.body.texts(column).values))

    def _readings(self) -> list[int]:
        """The columns that may hold power or energy."""
        quantity_headings = other_quantities(self.headed(self.others))
        in_power = {what.name for what in self.what.values() if what.kind == "power"}
        has_units = any(what.is_reading for what in self.what.values())

        def is_reading(column: int) -> bool:
            what = self.what[column]
            heading = self.body.headings[column]
            if what.kind == "energy":
                return what.name not in in_power
            if what.kind:
                return what.kind == "power"
            if heading in quantity_headings or self.is_meter_heading(column):
                return False
            return not (has_units and mentions_other_quantity(heading))

        found = list(filter(is_reading, self.numeric))
        found = list(filter(self._shows_a_meter, found)) or found
        if len([i for i in self.numeric if not self.is_meter_heading(i)]) == 1:
            return found  # the only numbers in a file are no ids
        return [i for i in found if self.what[i].kind or not self._is_id(i)]

    def long_readings(self, keys: list[int]) -> list[int]:
        """In a long file, the column of readings; or all that could be, the likely ones first."""
        found = [i for i in self.readings if i not in keys]
        found = list(filter(self.body.sample, found)) or found
        if len(found) < 2:
            return found
        meter, _ = meter_codes(self.body, keys)

        def labels_the_meter(column: int) -> bool:
            if self.is_value(column):
                return False
            if is_id(self.body.headings[column]) and self.is_whole(column):
                return True
            codes = self.body.texts(column).codes
            return len(pd.unique(codes * (meter.max() + 1) + meter)) == meter.max() + 1

        found = [i for i in found if not labels_the_meter(i)] or found
        likely = list(filter(self.is_value, found))
        if len(likely) == 1:
            is_exact = str(self.body.headings[likely[0]]).lower() in ("mw", "value")
            if is_exact or self.what[likely[0]].kind:
                return likely
        return sorted(found, key=lambda i: not self.is_value(i))


def _refuse_all_but_remarks(body: Body, column: int) -> None:
    """Refuse a number or a unit under no heading, or a word that a split number pushed there."""
    codes, values = body.texts(column)
    may_be_pushed = body.page.delimiter == "," and column >= len(body.page.rows[body.header])
    for code, row in zip(*np.unique(codes, return_index=True), strict=True):
        cell = values[code]
        is_pushed = may_be_pushed and _SPLIT_NUMBER.search(",".join(body.row(row)[:column]))
        if cell and (is_pushed or reads_as_number(cell) or unit_alone(cell).is_reading):
            raise no_heading(body.where(row), cell, column)


def _is_number_with_unit(cell: str) -> bool:
    unit = cell.lstrip("-+0123456789., ")
    return 1 < len(unit) < len(cell) and bool(unit_alone(unit).kind)


def _counts_rows(body: Body, column: int) -> bool:
    """Whether a column never changes, or goes one way: in steps of one, or for two dozen rows."""
    steps = np.diff(body.plain_numbers(column))
    steps = steps[(np.diff(body.file) == 0) & ~np.isnan(steps)]
    if not steps.any():
        return True
    if len(steps) >= 23:
        steps = np.sign(steps)
    return bool(max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.9)


def meter_codes(body: Body, keys: list[int]) -> tuple[Ints, list[Hashable]]:
    """The position of each row's meter among the meters' names, and those names."""
    code = np.zeros(len(body), dtype=np.intp)
    names = [""]
    for codes, values in map(body.texts, keys):
        code, pairs = pd.factorize(code * len(values) + codes)
        earlier, own = np.divmod(pairs, len(values))
        names = [f"{names[i]} {values[j]}".strip() for i, j in zip(earlier, own, strict=True)]
    if "" in names:
        row = int((code == names.index("")).argmax())
        raise CaseError(f"{body.where(row, keys[0])} is blank; give the bus or the meter.")
    same, labels = pd.factorize(np.array([label(name) for name in names], dtype=object))
    return same[code], list(labels)
