"""A case and its problem as the arrays of the formulation, for all islands at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lpvkit.case import Case
from lpvkit.common.arrays import Floats, Ints, blocks
from lpvkit.errors import CaseError
from lpvkit.network import INTACT
from lpvkit.problem import Area, Problem, emergency_limits, outage_counts, pair_limits

UNLIMITED_MW = 1e7  # a limit beyond this stands for none
MOST_BUSES = 3_500
MOST_LIMITS = 40_000  # lines, and pairs of a line and an outage


@dataclass(frozen=True)
class Lines:
    """Some lines, each intact or after an outage, and the terms of the σ of their flows."""

    line: Ints
    outage: Ints
    after: sp.csr_array  # from the flows of the intact network to these
    limit: Floats
    count: Ints  # how many equal outages it stands for, one for each circuit
    total_sigma: Floats  # S, of the line's island
    centre: Floats  # the pickup H β at which the flow varies least
    floor: Floats  # that least σ

    def sigma(self, pickup: Floats) -> Floats:
        """The σ of each flow, given H β on the intact network."""
        return np.hypot(self.total_sigma * (self.after @ pickup - self.centre), self.floor)


class Matrices:
    """Everything is in MW and dollars, and in the case's order. A missing limit is infinite."""

    def __init__(self, case: Case, problem: Problem) -> None:
        self.case = case
        self.areas = problem.areas
        pairs = sum(len(self._rated(area)) * len(area.outages) for area in self.areas)
        require_small(case.network.bus_count, len(case.tables["line"]) + pairs)
        self._add_places()
        self._add_loads(problem.deterministic)
        self._add_generators()
        if problem.options.commitment:
            self._add_commitment(problem.z_reserve)
        self._add_lines()

    def _add_places(self) -> None:
        bus_count = self.case.network.bus_count
        island = np.full(bus_count, -1)  # -1 where no generator is
        for number, area in enumerate(self.areas):
            island[area.island.buses] = number
        self.buses_in_island = membership(island, len(self.areas))
        self.generators_in_island = membership(island[self.case.generator_bus], len(self.areas))
        self.generators_at_bus = membership(self.case.generator_bus, bus_count)
        self.sources_at_bus = membership(self.case.source_bus, bus_count)

    def _add_loads(self, deterministic: bool) -> None:
        self.load = self.case.by_source("load_mw")
        self.sigma = np.zeros(len(self.load)) if deterministic else self.case.by_source("sigma_mw")
        self.total_sigma = np.array([area.spread.total for area in self.areas])
        self.deviation = np.zeros(len(self.load))
        for area in self.areas:
            self.deviation[area.sources] = area.deviation

        resources = self.case.tables["resource"]
        load = resources["load_mw"]
        self.curtail_cost = np.nan_to_num(resources["curtail_cost"])
        self.curtail_max = np.where(np.isnan(resources["curtail_cost"]), 0.0, np.abs(load))
        resource = np.arange(len(load))
        source = self.case.network.bus_count + resource
        shape = (len(self.load), len(load))
        self.toward_zero = sp.csr_array((np.sign(load), (source, resource)), shape)

    def _add_generators(self) -> None:
        generators = self.case.tables["generator"]
        self.available = self.case.online.astype(float)
        self.p_min = np.where(self.case.online, generators["p_min_mw"], 0.0)
        self.p_max = np.where(self.case.online, generators["p_max_mw"], 0.0)
        self.reserve_cost = np.nan_to_num(generators["reserve_cost"])
        self.imbalance_sigma = self.generators_in_island.T @ self.total_sigma  # S, by generator
        known = self.buses_in_island @ self.sources_at_bus @ self.deviation
        self.imbalance = self.generators_in_island.T @ known

        offered = np.zeros(len(self.p_max), dtype=bool)
        self.fixed_share = np.zeros(len(self.p_max))
        self.fixed_response_sigma = np.zeros(len(self.p_max))
        for area in self.areas:
            offered[area.generators] = ~np.isnan(area.offer)
            if area.shares is not None:
                self.fixed_share[area.generators] = area.shares
            if area.balancing:
                self.fixed_response_sigma[area.generators] = area.balancing.sigma
        self.reserve_max = np.where(offered, generators["reserve_max_mw"], 0.0)
        # Where nothing varies, the shares need no reserve behind them.
        self.share_max = np.where(offered | (self.fixed_share > 0), np.inf, 0.0)
        can_balance = [area.shares is None or area.shares.any() for area in self.areas]
        self.share_sum = np.array(can_balance, dtype=float)
        self.shares_matter = self.sigma.any() and any(area.shares is None for area in self.areas)

    def _add_commitment(self, z_reserve: float) -> None:
        """A limit is multiplied by `online`, so one that is vast or missing is brought in."""
        limits = np.abs([self.p_min, self.p_max])
        consumed = limits[0][(self.p_min < 0) & (limits[0] < UNLIMITED_MW)].sum()
        moved = np.abs(self.load).sum() + np.abs(self.deviation).sum() + consumed
        self.far = 10 * (moved + z_reserve * self.total_sigma.sum()) + 1000
        self.clipped = (self.p_min < -self.far) | (self.p_max > self.far)
        self.p_min = np.maximum(self.p_min, -self.far)
        self.p_max = np.minimum(self.p_max, self.p_min.clip(min=0) + self.far)

        self.has_load = np.array([float(self.load[area.sources].any()) for area in self.areas])
        calm = np.array([area.shares is not None for area in self.areas], dtype=float)
        self.calm = self.generators_in_island.T @ calm  # by generator: nothing to balance

    def _add_lines(self) -> None:
        network = self.case.network
        lines = self.case.tables["line"]
        self.shift_flow = network.flows(np.zeros(network.bus_count))
        self.fixed_pickup = self.pickup(self.fixed_share)
        self.power_flow = self._power_flow()

        every = np.arange(len(lines))
        served = np.concatenate([area.island.lines for area in self.areas])
        limit = np.where(np.isin(every, served), lines["limit_mw"], np.inf)
        self.lines = self._lines(every, np.full(len(every), INTACT), np.zeros(len(every)), limit)
        self.outages = self._outages()
        self.pairs = pd.DataFrame(
            {"line": lines.labels[self.outages.line], "outage": lines.labels[self.outages.outage]}
        )

    def pickup(self, share: Floats) -> Floats:
        """H β, by line."""
        return self.case.network.flows(self.generators_at_bus @ share) - self.shift_flow

    def angles(self, injection: Floats) -> Floats:
        """θ for each column of injections."""
        return np.asarray(self._susceptance.solve(self.power_flow[1] @ injection))

    def on_injections(self, on_angles: Floats) -> Floats:
        """From slopes in θ, a row for each, to slopes in the injection at each bus."""
        return np.asarray(self._susceptance.solve(on_angles.T, "T").T @ self.power_flow[1])

    @cached_property
    def _susceptance(self) -> Any:
        return splu(sp.csc_array(self.power_flow[0]))

    def ptdf(self, line: Ints, outage: Ints) -> Iterator[tuple[Area, Ints, Floats]]:
        """Blocks of rows of H for lines after outages, with their area and their places."""
        for area in self.areas:
            lines = area.island.lines
            here = np.flatnonzero(np.isin(line, lines))
            for block in blocks(len(here), 4 * len(area.sources)):
                rows = here[block]
                lost = np.where(outage[rows] == INTACT, INTACT, lines.searchsorted(outage[rows]))
                ptdf, _ = area.island.after(lines.searchsorted(line[rows]), lost)
                yield area, rows, ptdf

    def _power_flow(self) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
        """B, E and F such that B θ = E x makes F θ the flows of the injections x."""
        line_count = len(self.case.tables["line"])
        bus_count = self.case.network.bus_count
        # One angle that is always zero gives a network without lines a variable too.
        susceptance = [sp.eye_array(1)]
        at_node = [sp.csr_array((1, bus_count))]
        angle_to_flow = [sp.csr_array((line_count, 1))]
        for area in self.areas:
            island = area.island
            if len(island.lines):
                b, e, f = island.power_flow.for_solver(np.arange(len(island.buses)))
                susceptance.append(b)
                at_node.append(e @ membership(island.buses, bus_count).T)
                angle_to_flow.append(membership(island.lines, line_count) @ f)
        return (
            sp.block_diag(susceptance, "csr"),
            sp.vstack(at_node, "csr"),
            sp.hstack(angle_to_flow, "csr"),
        )

    def _rated(self, area: Area) -> Ints:
        """An island's lines that have a limit after an outage."""
        lines = area.island.lines
        return lines[np.isfinite(emergency_limits(self.case)[lines])]

    def _outages(self) -> Lines:
        line = np.zeros(0, dtype=np.intp)
        outage = np.zeros(0, dtype=np.intp)
        factor = np.zeros(0)
        for area in self.areas:
            rated = self._rated(area)
            if not len(area.outages) or not len(rated):
                continue
            lines = area.island.lines
            lost = lines[area.outages]
            factors = area.island.outage_factors(area.outages)[lines.searchsorted(rated)]
            remains = (rated[:, None] != lost) | (self.case.network.circuits[lost] > 1)
            row, column = np.nonzero(remains)
            line = np.append(line, rated[row])
            outage = np.append(outage, lost[column])
            factor = np.append(factor, factors[row, column])
        factor[np.abs(factor) <= 1e-12] = 0.0  # rounding
        return self._lines(line, outage, factor, pair_limits(self.case, line, outage))

    def _lines(self, line: Ints, outage: Ints, factor: Floats, limit: Floats) -> Lines:
        total_sigma = np.zeros(len(line))
        centre = np.zeros(len(line))
        floor = np.zeros(len(line))
        if self.sigma.any():
            for area, rows, ptdf in self.ptdf(line, outage):
                total_sigma[rows] = area.spread.total
                centre[rows], floor[rows] = area.spread.line_terms(ptdf)
        after = sp.csr_array(membership(line, len(self.shift_flow)).T)
        if factor.any():
            after += sp.diags_array(factor) @ membership(outage, len(self.shift_flow)).T
        count = outage_counts(self.case, outage)
        return Lines(line, outage, after, limit, count, total_sigma, centre, floor)


def membership(group: Ints, count: int) -> sp.csr_array:
    """Groups × members, with a one for each member whose group is not negative."""
    members = np.flatnonzero(group >= 0)
    members = members[np.argsort(group[members], kind="stable")]
    row_starts = np.searchsorted(group[members], np.arange(count + 1))
    return sp.csr_array((np.ones(len(members)), members, row_starts), (count, len(group)))


def require_small(buses: int, limits: int) -> None:
    """Refuse what would take minutes: every limit is in the program, near to binding or not."""
    if buses > MOST_BUSES or limits > MOST_LIMITS:
        raise CaseError(
            f"This is too large for Model: {buses:,} buses and {limits:,} line limits, counting "
            f"each after each outage. It takes {MOST_BUSES:,} and {MOST_LIMITS:,}. Use solve(case) "
            "without extend= or commitment=, which takes any size. With contingencies, its "
            "result.contingencies shows the few outages that matter; give Model a list of those."
        )
