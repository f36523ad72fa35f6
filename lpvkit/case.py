"""A network with its loads, their variability and the generators' offers."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from lpvkit.arrays import Floats, Ints
from lpvkit.errors import CaseError, listing, named
from lpvkit.network import Network
from lpvkit.readers.tables import TableSource, updated_table
from lpvkit.schema import checked
from lpvkit.summary import Summarised, number
from lpvkit.uncertainty import Correlation, is_number

Values: TypeAlias = float | Mapping[Any, float] | pd.Series


def positions(index: pd.Index, labels: Iterable[Hashable]) -> Ints:
    """Where labels stand in the index of one of a case's tables. Each must be there, once."""
    several = isinstance(labels, Iterable) and not isinstance(labels, str)
    wanted = pd.Index(list(labels) if several else [labels], tupleize_cols=False)
    found, kind = index.get_indexer(wanted), str(index.name)
    if (found < 0).any():
        unknown = [repr(label) if isinstance(label, str) else label for label in wanted[found < 0]]
        raise CaseError(f"Unknown {named(kind, unknown)}; use one of {listing(index)}.")
    if wanted.has_duplicates:
        raise CaseError(f"Repeated {named(kind, wanted[wanted.duplicated()])}; give each once.")
    return found


def overlay(base: pd.Series, values: Values) -> pd.Series:
    """A column with a number put everywhere, or a dict or Series put at its labels."""
    if is_number(values):
        return pd.Series(values, index=base.index, dtype=float)
    if not isinstance(values, Mapping | pd.Series):
        raise CaseError(
            f"Give {base.name} as a number, or as a dict or Series by {base.index.name}, "
            f"not as {type(values).__name__}."
        )
    for label, value in values.items():
        if not is_number(value):
            raise CaseError(
                f"{base.name} of {base.index.name} {label} is {value!r}; give a number."
            )
    column = base.to_numpy(dtype=float, copy=True)
    column[positions(base.index, values.keys())] = [value for _, value in values.items()]
    return pd.Series(column, index=base.index)


class Case(Summarised):
    """Three tables: buses, generators and lines. docs/interface.md lists their columns.

    A case never changes. Its tables are handed out as copies, and each `with_` method returns a
    new case. `junctions` are line ends that are not buses: nothing is injected or priced there.
    """

    def __init__(
        self,
        buses: pd.DataFrame,
        generators: pd.DataFrame,
        lines: pd.DataFrame,
        *,
        name: str = "Case",
        slack: Hashable = None,
        junctions: Iterable[Hashable] = (),
        notes: Iterable[str] = (),
    ) -> None:
        tables = {"bus": buses, "generator": generators, "line": lines}
        self._table = {kind: checked(kind, table) for kind, table in tables.items()}
        if self._table["bus"].empty:
            raise CaseError("The case has no buses; give at least one.")
        self.name, self.notes, self.junctions = name, tuple(notes), tuple(junctions)
        self.slack = self._table["bus"].index[0] if slack is None else slack
        self.correlation = Correlation()
        self.generator_bus = self._locate("generator", "bus", self._table["bus"].index)
        self.network = self._connect()

    @property
    def buses(self) -> pd.DataFrame:
        """load_mw (all fixed withdrawal; negative for wind) and sigma_mw, by bus."""
        return self._table["bus"].copy()

    @property
    def generators(self) -> pd.DataFrame:
        """bus, output limits, cost curve and reserve offer (NaN: none), by generator."""
        return self._table["generator"].copy()

    @property
    def lines(self) -> pd.DataFrame:
        """from_bus, to_bus, limit_mw (inf: none), x_pu and shift_deg, by line."""
        return self._table["line"].copy()

    def ptdf(self, slack: Hashable | Values = None) -> pd.DataFrame:
        """The MW on each line per MW injected at each bus and withdrawn at the slack.

        `slack` is a bus, or a weight per bus as a dict, a Series or a list in bus order.
        """
        buses = self._table["bus"].index
        if isinstance(slack, list | np.ndarray):
            if len(slack) != len(buses):
                raise CaseError(f"Give {len(buses)} slack weights, one per bus, not {len(slack)}.")
            slack = pd.Series(slack, index=buses)
        elif not isinstance(slack, Mapping | pd.Series):
            slack = {self.slack if slack is None else slack: 1.0}
        weights = self.by_bus(slack, "slack weight")
        if (weights < 0).any() or not weights.any():
            raise CaseError("Give slack weights of 0 or more, and at least one above 0.")
        return pd.DataFrame(self.network.ptdf(weights), self._table["line"].index, buses)

    def power_flow(self, p_mw: Values) -> pd.Series:
        """The DC flows in MW for given generator outputs. The slack takes any mismatch."""
        output = self._complete("generator", p_mw, "p_mw")
        load = self._table["bus"]["load_mw"].to_numpy()
        injection = np.bincount(self.generator_bus, output, len(load)) - load
        return pd.Series(self.network.flows(injection), self._table["line"].index, name="flow_mw")

    def by_bus(self, values: Values, name: str) -> Floats:
        """Finite values in bus order, zero where none is given. `name` goes into errors."""
        return self._complete("bus", values, name)

    def with_sigma(self, sigma_mw: Values) -> Self:
        """Set the standard deviation, in MW, at the given buses or at all."""
        return self._with_column("bus", "sigma_mw", sigma_mw)

    def with_load(self, load_mw: Values) -> Self:
        """Set the load, in MW, at the given buses or at all. σ stays as it is."""
        return self._with_column("bus", "load_mw", load_mw)

    def with_reserve_cost(self, reserve_cost: Values) -> Self:
        """Set the reserve offer, in $/h per MW, of the given generators or of all (NaN: none)."""
        return self._with_column("generator", "reserve_cost", reserve_cost)

    def with_line_limits(self, limit_mw: Values) -> Self:
        """Set the limit, in MW, of the lines with the given labels or of all (inf: none)."""
        return self._with_column("line", "limit_mw", limit_mw)

    def with_line_limit(self, from_bus: Hashable, to_bus: Hashable, limit_mw: float) -> Self:
        """Set the limit of the line between two buses. Parallel lines each get it."""
        start, end = self._table["line"]["from_bus"], self._table["line"]["to_bus"]
        between = ((start == from_bus) & (end == to_bus)) | ((start == to_bus) & (end == from_bus))
        if not between.any():
            positions(self._table["bus"].index, {from_bus, to_bus})
            raise CaseError(f"No line joins bus {from_bus} and bus {to_bus}; see case.lines.")
        return self.with_line_limits(dict.fromkeys(start.index[between], limit_mw))

    def with_correlation(self, correlation: pd.DataFrame | float) -> Self:
        """Correlate the load deviations: one number for every pair, or a matrix for some buses."""
        if isinstance(correlation, pd.DataFrame):
            members = positions(self._table["bus"].index, correlation.index)
            return self._changed(correlation=Correlation.from_frame(correlation, members))
        if not is_number(correlation):
            raise CaseError("Give the correlation as a number or a DataFrame labelled by bus.")
        return self._changed(correlation=Correlation(common=float(correlation)))

    def with_slack(self, bus: Hashable) -> Self:
        """Move the angle reference. PTDFs change with it; dispatch and prices do not."""
        case = self._changed(slack=bus)
        case.network = case._connect()
        return case

    def with_outage(
        self, *, lines: Iterable[Hashable] = (), generators: Iterable[Hashable] = ()
    ) -> Self:
        """Take out the lines and generators with the given labels."""
        case = self
        for kind, labels in (("line", lines), ("generator", generators)):
            table = self._table[kind]
            gone = positions(table.index, labels)
            case = case._with_table(kind, table.drop(table.index[gone]))
        case.generator_bus = case._locate("generator", "bus", case._table["bus"].index)
        return case

    def with_buses(
        self, table: TableSource, *, sheet: str | None = None, decimal: str | None = None
    ) -> Self:
        """Take load and σ from a DataFrame, CSV or xlsx. docs/inputs.md describes the forms."""
        return self._with_rows("bus", table, sheet, decimal)

    def with_generators(
        self, table: TableSource, *, sheet: str | None = None, decimal: str | None = None
    ) -> Self:
        """Take output limits, costs and reserve offers from a DataFrame, CSV or xlsx."""
        return self._with_rows("generator", table, sheet, decimal)

    def with_lines(
        self, table: TableSource, *, sheet: str | None = None, decimal: str | None = None
    ) -> Self:
        """Take limits, reactances and phase shifts from a DataFrame, CSV or xlsx."""
        return self._with_rows("line", table, sheet, decimal)

    def _with_rows(
        self, kind: str, source: TableSource, sheet: str | None, decimal: str | None
    ) -> Self:
        table, notes = updated_table(kind, self._table[kind], source, sheet, decimal)
        return self._with_table(kind, table, notes=(*self.notes, *notes))

    def _with_column(self, kind: str, column: str, values: Values) -> Self:
        table = self._table[kind].copy()
        table[column] = overlay(table[column], values)
        return self._with_table(kind, table)

    def _with_table(self, kind: str, table: pd.DataFrame, **changes: object) -> Self:
        table = checked(kind, table)
        case = self._changed(_table=self._table | {kind: table}, **changes)
        physical = ["x_pu", "shift_deg"]
        if kind == "line" and not table[physical].equals(self._table[kind][physical]):
            case.network = case._connect()
        return case

    def _changed(self, **changes: object) -> Self:
        case = copy.copy(self)
        vars(case).update(changes)
        case.correlation.check(case._table["bus"]["sigma_mw"].to_numpy())
        return case

    def _complete(self, kind: str, values: Values, name: str) -> Floats:
        column = overlay(pd.Series(0.0, self._table[kind].index, name=name), values)
        if len(wrong := column.index[~np.isfinite(column)]):
            raise CaseError(f"{name} of {named(kind, wrong)} is not finite; give a number.")
        return column.to_numpy()

    def _locate(self, kind: str, column: str, nodes: pd.Index) -> Ints:
        buses = self._table[kind][column]
        found = nodes.get_indexer(pd.Index(buses))
        if (found < 0).any():
            row = int(found.argmin())
            raise CaseError(
                f"{column} of {kind} {buses.index[row]} is the unknown bus {buses.iloc[row]}; "
                "correct it or add that bus."
            )
        return found

    def _connect(self) -> Network:
        buses, lines = self._table["bus"].index, self._table["line"]
        nodes = buses.append(pd.Index(self.junctions)) if self.junctions else buses
        ends = np.array([self._locate("line", end, nodes) for end in ("from_bus", "to_bus")])
        slack = int(positions(buses, [self.slack])[0])
        x_pu, shift_deg = lines["x_pu"].to_numpy(), lines["shift_deg"].to_numpy()
        return Network(len(buses), len(nodes), ends, x_pu, shift_deg, slack)

    def _facts(self) -> tuple[str, dict[str, str]]:
        buses, generators, lines = self._table.values()
        load, sigma = buses["load_mw"], buses["sigma_mw"]
        correlated = self.correlation.common or len(self.correlation.members)
        facts = {
            "Buses": f"{len(buses):,}, with {number(load.clip(lower=0).sum())} MW of load and "
            f"{number(-load.clip(upper=0).sum())} MW of fixed infeed",
            "Variability": f"σ above zero at {(sigma > 0).sum():,} of them, "
            + ("correlated" if correlated else "independent"),
            "Generators": f"{len(generators):,}, with {number(generators['p_max_mw'].sum())} MW; "
            f"{generators['reserve_cost'].count():,} with a reserve offer",
            "Lines": f"{len(lines):,}, {np.isfinite(lines['limit_mw']).sum():,} with a limit",
        }
        if len(self.network.islands) > 1:
            facts["Islands"] = f"{len(self.network.islands)}, cleared separately"
        return self.name, facts

    def _tables(self) -> list[pd.DataFrame]:
        offers = ["bus", "p_min_mw", "p_max_mw", "energy_cost", "reserve_cost"]
        return [self._table["bus"][["load_mw", "sigma_mw"]], self._table["generator"][offers]]
