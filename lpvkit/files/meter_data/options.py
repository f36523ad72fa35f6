"""What the user says about a file of meter data, and how their names are found in it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpvkit.errors import CaseError
from lpvkit.files.cells import label
from lpvkit.files.meter_data.daylight_saving import check_zone
from lpvkit.files.meter_data.units import Quantity, unit_alone


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_series`."""

    columns: Any
    by: Any
    value: Any
    time: Any
    unit: str | None
    counter: bool | None
    stamps: str | None
    dayfirst: bool | None
    timezone: str | None
    sheet: str | None
    decimal: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        if self.stamps not in (None, "start", "end"):
            raise CaseError(f"stamps is {self.stamps!r}; give 'start' or 'end'.")
        if self.unit is not None and not unit_alone(self.unit).is_reading:
            raise CaseError(
                f"unit is {self.unit!r}; give one of power or energy, such as 'kW', 'MW' or 'kWh'."
            )
        if not isinstance(self.counter, bool | np.bool_ | None):
            raise CaseError(f"counter is {self.counter!r}; give True or False.")
        if self.time is not None and not as_list(self.time):
            raise CaseError("time is empty; give the heading of a column, or a list of them.")
        check_zone(self.timezone)

    @property
    def stated_unit(self) -> Quantity | None:
        """What `unit` says."""
        return None if self.unit is None else unit_alone(self.unit)

    def call(self, **more: object) -> str:
        """The user's call with more arguments, for an error to suggest."""
        arguments = vars(self) | more
        given = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
        return f"read_series(path, {', '.join(given)})"


def as_list(names: object) -> list[Any]:
    """An argument that takes one name or several, as a list."""
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [names]
    return list(names)


def wanted_meters(columns: object) -> list[Hashable] | dict[Hashable, Hashable] | None:
    """The argument `columns` as a plain list of meters, or a plain dict of their new labels."""
    if columns is None:
        return None
    wanted: list[Hashable] | dict[Hashable, Hashable]
    if isinstance(columns, Mapping | pd.Series):
        wanted = dict(columns.items())
    else:
        try:
            wanted = list(dict.fromkeys(as_list(columns)))
        except TypeError:
            wanted = []
    if not wanted:
        raise CaseError(f"columns is {columns!r}; give a list of meters, or a dict of new labels.")
    return wanted


def _loose(name: object) -> Hashable:
    return "".join(str(name).casefold().split())


class Spellings:
    """Finds a name among headings or meters: as typed, as a label, or in any case and spacing.

    Each of the `lists` spells the same things in the same order, and an earlier one counts first.
    """

    def __init__(self, *lists: Sequence[object]) -> None:
        self._tables = []
        for form in str, label, _loose:
            for names in lists:
                positions = defaultdict(list)
                for position, name in enumerate(names):
                    positions[form(name)].append(position)
                self._tables.append((form, positions))

    def find(self, name: object) -> list[int]:
        """The positions that a name fits best."""
        if not isinstance(name, Hashable):
            return []
        for form, positions in self._tables:
            if form(name) in positions:
                return positions[form(name)]
        return []


def new_label(columns: object, asked: Hashable, own: Hashable) -> Hashable:
    """The label of a meter that was asked for: from the dict `columns`, or else its own name."""
    if isinstance(columns, dict) and columns[asked] is not None:
        return columns[asked]
    return own
