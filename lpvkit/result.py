"""The outcome of a solve, labelled like its case."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpvkit.arrays import Floats, blocks
from lpvkit.case import Case
from lpvkit.errors import CaseError, listing
from lpvkit.models.market import Market, Point
from lpvkit.models.problems import Problem
from lpvkit.prices import Prices
from lpvkit.summary import Summarised, number


class Cleared(NamedTuple):
    """One island's market, its optimum and its prices."""

    market: Market
    point: Point
    prices: Prices


@dataclass(frozen=True, repr=False, eq=False)
class Result(Summarised):
    """Dispatch, prices and flows. docs/interface.md gives every column's unit and sign.

    The tables are handed out as copies, so editing one never changes a later settlement.
    """

    case: Case
    problem: Problem
    options: dict[str, Any]  # the arguments that solve this problem again
    islands: tuple[Cleared, ...]
    solver: str
    notes: tuple[str, ...]

    @property
    def cost(self) -> float:
        """The total cost in $/h."""
        return self.energy_cost + self.reserve_cost

    @property
    def energy_cost(self) -> float:
        """The offered cost of the energy, in $/h."""
        return float(sum(m.curves.cost(point.p).sum() for m, point, _ in self.islands))

    @property
    def reserve_cost(self) -> float:
        """The offered cost of the reserve, in $/h."""
        return float(sum(m.requirement * np.nansum(m.offer * at.beta) for m, at, _ in self.islands))

    @property
    def sigma_mw(self) -> pd.Series:
        """What the LPV prices at each bus: σ, or the size of a known deviation."""
        buses = self.case.buses.index
        sigma = np.zeros(len(buses))
        for market, _, _ in self.islands:
            sigma[market.island.buses] = market.spread.sigma + np.abs(market.deviation)
        return pd.Series(sigma, buses, name="sigma_mw")

    @property
    def dispatch(self) -> pd.DataFrame:
        """bus, p_mw, reserve_mw, beta, reserve_price, margin_mw and margin_price, by generator."""
        return self._dispatch.copy()

    @property
    def prices(self) -> pd.DataFrame:
        """lmp and lpv with their parts, by bus. lmp_energy is the island's load-weighted LMP."""
        return self._prices.copy()

    @property
    def binding(self) -> pd.DataFrame:
        """The rows of `flows` with a shadow price, which cost nothing more to compute."""
        return self._binding.copy()

    @property
    def flows(self) -> pd.DataFrame:
        """flow_mw, sigma_mw, margin_mw, limit_mw and shadow_price, by line.

        σ takes one sparse solve per line, so this table is computed when first asked for.
        """
        return self._flows.copy()

    @cached_property
    def _dispatch(self) -> pd.DataFrame:
        generators = self.case.generators
        values = np.zeros((6, len(generators)))
        for market, point, prices in self.islands:
            reserve = market.requirement * point.beta
            values[:, market.units] = (
                *(point.p, reserve, point.beta, prices.reserve),
                *(reserve + market.held, prices.margin),
            )
        names = ("p_mw", "reserve_mw", "beta", "reserve_price", "margin_mw", "margin_price")
        columns = {"bus": generators["bus"].to_numpy()} | dict(zip(names, values, strict=True))
        return pd.DataFrame(columns, generators.index)

    @cached_property
    def _prices(self) -> pd.DataFrame:
        buses = self.case.buses.index
        values = np.full((len(buses), 6), np.nan)
        for market, _, prices in self.islands:
            energy = np.full(len(prices.lmp), prices.lmp_energy)
            lpv = (prices.lpv, prices.lpv_reserve, prices.lpv_congestion)
            values[market.island.buses] = np.column_stack(
                [prices.lmp, energy, prices.lmp - energy, *lpv]
            )
        names = ["lmp", "lmp_energy", "lmp_congestion", "lpv", "lpv_reserve", "lpv_congestion"]
        return pd.DataFrame(values + 0.0, buses, names)

    @cached_property
    def _binding(self) -> pd.DataFrame:
        sigma, margin, shadow = np.zeros((3, len(self.case.network.x_pu)))
        for market, point, _ in self.islands:
            limits, lines = point.limits, market.island.lines[point.limits.line]
            pickup = limits.ptdf @ point.beta
            sigma[lines] = market.line_sigma(limits, pickup)
            margin[lines] = market.margin(limits, pickup)
            np.add.at(shadow, lines, point.shadow)
        return self._line_table(sigma, margin, shadow)[shadow > 0]

    @cached_property
    def _flows(self) -> pd.DataFrame:
        lines = self.case.lines.index
        sigma, margin = np.zeros((2, len(lines)))
        for market, point, _ in self.islands:
            island, shares = market.island, market.injection(point.beta)
            if market.spread.sigma.any():
                # Quarter blocks stay in the cache, which halves the time on the largest grids.
                for block in blocks(len(island.lines), 4 * len(island.buses)):
                    ptdf = island.ptdf(np.arange(block.start, block.stop))
                    sigma[island.lines[block]] = market.spread.of(ptdf - (ptdf @ shares)[:, None])
            known = island.transfer(market.imbalance * shares - market.deviation)
            toward = np.where(self._scheduled[island.lines] + known < 0, -1, 1)
            margin[island.lines] = market.z_line * sigma[island.lines] + toward * known
        shadow = self._binding["shadow_price"].reindex(lines, fill_value=0.0)
        return self._line_table(sigma, margin, shadow.to_numpy())

    @cached_property
    def _scheduled(self) -> Floats:
        network = self.case.network
        injection = np.zeros(network.bus_count)
        for market, point, _ in self.islands:
            injection[market.island.buses] = market.injection(point.p) - market.load
        return network.flows(injection)

    def _line_table(self, sigma: Floats, margin: Floats, shadow: Floats) -> pd.DataFrame:
        lines = self.case.lines
        columns = {
            "from_bus": lines["from_bus"].to_numpy(),
            "to_bus": lines["to_bus"].to_numpy(),
            "flow_mw": self._scheduled,
            "sigma_mw": sigma,
            "margin_mw": margin,
            "limit_mw": lines["limit_mw"].to_numpy(),
            "shadow_price": shadow,
        }
        return pd.DataFrame(columns, lines.index)

    def _facts(self) -> tuple[str, dict[str, str]]:
        facts = {
            "Cost": f"{number(self.cost)} $/h, of which {number(self.reserve_cost)} for "
            f"{number(self._dispatch['reserve_mw'].sum())} MW of reserve",
            "Binding lines": listing(self._binding.index) or "none",
        }
        for name in ("lmp", "lpv"):
            column = self._prices[name]
            facts[name.upper()] = f"{number(column.min())} to {number(column.max())} $/MWh"
        return f"{self.case.name}: {self.problem.title}", facts | {"Solver": self.solver}

    def _tables(self) -> list[pd.DataFrame]:
        return [self._prices[["lmp", "lpv"]], self._dispatch[["bus", "p_mw", "reserve_mw"]]]


def require_result(result: Result) -> None:
    """Refuse anything else, most often a case that has not been solved yet."""
    if not isinstance(result, Result):
        raise CaseError(f"Give a result, not a {type(result).__name__}; get one from solve(case).")
