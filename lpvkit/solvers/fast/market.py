"""One island's market: the arrays that all four problems have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpvkit.case import Case
from lpvkit.common.arrays import Floats, Ints, middle, sums
from lpvkit.common.cost_curves import CostCurves
from lpvkit.errors import named
from lpvkit.network import INTACT, Island
from lpvkit.problem import Area, Problem, emergency_limits, outage_counts, pair_limits
from lpvkit.solvers.fast.point import Limits, Point
from lpvkit.uncertainty import Spread

UNLIMITED_MW = 1e7  # a limit beyond this stands for none


@dataclass(frozen=True)
class Market:
    """Everything is in MW and dollars, and in the island's own order of buses and lines."""

    case: Case
    area: Area
    island: Island
    spread: Spread
    load: Floats  # by bus, resources included
    deviation: Floats  # one known deviation of it; zero in the chance-constrained models
    limit: Floats
    overload_cost: float  # inf if the limits are hard
    z_reserve: float
    z_line: float
    # The units are the generators, and then the resources that can be curtailed. The "output" of
    # such a resource is the load that it sheds, which is negative if it spills.
    at: Ints  # their buses
    p_min: Floats  # output limits, tightened by `held`
    p_max: Floats
    held: Floats  # the constant margins of the model without reserves
    curves: CostCurves
    offer: Floats  # NaN where a unit sells no reserve
    cap: Floats  # the most reserve that it can hold
    beta: Floats | None  # the balancing shares if they are given, None if the market chooses them

    @classmethod
    def of(cls, case: Case, problem: Problem, area: Area) -> "Market":
        """The market of one area of a problem."""
        generators = case.tables["generator"]
        here = area.generators
        held = np.zeros(len(here))
        if area.balancing:
            held = problem.z_reserve * area.balancing.sigma
        cap = np.full(len(here), np.inf)
        if area.shares is None and (problem.z_reserve > 0 or problem.deterministic):
            cap = generators["reserve_max_mw"][here]

        resources = case.tables["resource"]
        curtailable = resources["load_mw"][area.curtailable]
        curtail_cost = resources["curtail_cost"][area.curtailable]
        curtailed_at = case.source_bus[case.network.bus_count + area.curtailable]
        zero = np.zeros(len(curtailable))

        join = np.concatenate
        return cls(
            case=case,
            area=area,
            island=area.island,
            spread=area.spread,
            load=area.spread.by_bus(case.by_source("load_mw")[area.sources]),
            deviation=area.spread.by_bus(area.deviation),
            limit=case.tables["line"]["limit_mw"][area.island.lines],
            overload_cost=problem.overload_cost or np.inf,
            z_reserve=problem.z_reserve,
            z_line=problem.z_line,
            at=join([area.at, np.searchsorted(area.island.buses, curtailed_at)]),
            p_min=join([area.p_min + held, np.minimum(curtailable, 0.0)]),
            p_max=join([area.p_max - held, np.maximum(curtailable, 0.0)]),
            held=join([held, zero]),
            curves=case.curves[here].with_linear(
                np.where(curtailable < 0, -curtail_cost, curtail_cost)
            ),
            offer=join([np.where(cap > 0, area.offer, np.nan), zero + np.nan]),
            cap=join([cap, zero + np.inf]),
            beta=None if area.shares is None else join([area.shares, zero]),
        )

    def name(self, kind: str, which: Any) -> str:
        """Some buses, sources, units or lines in words, given by position or by a mask."""
        case = self.case
        area = self.area
        if kind == "source":
            return named(case.sources.name, case.sources.values[area.sources[which]])
        if kind == "bus":
            groups = {"bus": self.island.buses[which]}
        elif kind == "line":
            groups = {"line": self.island.lines[which]}
        else:
            units = np.arange(len(self.at))[which]
            count = len(area.generators)
            groups = {
                "generator": area.generators[units[units < count]],
                "resource": area.curtailable[units[units >= count] - count],
            }
        return " and ".join(
            named(noun, case.tables[noun].labels.values[rows])
            for noun, rows in groups.items()
            if len(rows)
        )

    # Totals and scales

    @cached_property
    def demand(self) -> float:
        """The sum of the loads."""
        return float(self.load.sum())

    @cached_property
    def imbalance(self) -> float:
        """The sum of the known deviation."""
        return float(self.deviation.sum())

    @cached_property
    def requirement(self) -> float:
        """The reserve to buy, R. Each generator holds A = R·β, since more would be waste."""
        if self.beta is not None:
            return 0.0
        return self.z_reserve * self.spread.total + abs(self.imbalance)

    @cached_property
    def conic(self) -> bool:
        """Whether the lines' margins are cones in β, and not constants or linear."""
        return self.beta is None and self.z_line * self.spread.total > 0

    @property
    def soft(self) -> bool:
        """Whether a line's limit may be passed at a price."""
        return self.overload_cost < np.inf

    @cached_property
    def power_scale(self) -> float:
        """A typical generator's output: the unit of power in the solver and in tolerances."""
        volume = np.abs(self.load).sum() + self.requirement
        if not volume:
            ends = np.abs([self.p_min, self.p_max])
            volume = ends[ends < UNLIMITED_MW / 10].sum()
        return float(volume / len(self.at)) or 1.0

    @cached_property
    def price_scale(self) -> float:
        """A typical offer: the unit of price in the solver and in tolerances."""
        typical = np.minimum(np.maximum(self.p_min, self.power_scale), self.p_max)
        offers = np.concatenate([np.abs(self.curves.marginal(typical)), self.offer])
        return middle(offers[offers > 0]) or 1.0

    @property
    def mw_per_price(self) -> float:
        """What makes a constraint's dual comparable with its slack."""
        return self.power_scale / self.price_scale

    # Generators

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The output limits, with a missing one replaced by more than the island could use."""
        if self.p_max.max() - self.p_min.min() < UNLIMITED_MW:
            return self.p_min, self.p_max
        sizes = np.abs(np.concatenate([self.p_min, self.p_max, self.limit, self.curves.at.ravel()]))
        stated = sizes[sizes < UNLIMITED_MW].sum()
        flattest = self.curves.quadratic[self.curves.quadratic > 0].min(initial=np.inf)
        crossing = np.ptp(self.curves.linear) / flattest  # where two marginal costs can meet
        far = 4 * (stated + self.power_scale * len(self.at) + min(crossing, UNLIMITED_MW))
        return self.p_min.clip(min=-far), self.p_max.clip(max=far)

    def injection(self, output: Floats) -> Floats:
        """A quantity per generator, summed by bus."""
        return sums(self.at, output, len(self.load))

    # Lines

    @cached_property
    def emergency(self) -> Floats:
        """The lines' limits after an outage."""
        return emergency_limits(self.case)[self.island.lines]

    def in_case(self, lines: Ints) -> Ints:
        """The positions in the case of some of the island's lines. `INTACT` stays as it is."""
        return np.where(lines == INTACT, INTACT, self.island.lines[lines])

    def pair_limit(self, line: Ints, outage: Ints) -> Floats:
        """Each line's limit after its outage, in MW."""
        if not len(self.area.outages):
            return self.limit[line]
        return pair_limits(self.case, self.in_case(line), self.in_case(outage))

    def payers(self, outage: Ints) -> Floats:
        """How many equal outages pay for an overload after each outage."""
        if self.soft and len(self.area.outages):
            return outage_counts(self.case, self.in_case(outage)).astype(float)
        return np.ones(len(outage))

    def pair_ptdf(self, line: Ints, outage: Ints, factor: Floats) -> Floats:
        """The PTDF rows, by bus, of some lines after their outages."""
        ptdf = self.island.ptdf(line)
        hit = factor.nonzero()[0]
        if len(hit):
            ptdf[hit] += factor[hit, None] * self.island.ptdf(outage[hit])
        return ptdf

    def line_sigma(self, limits: Limits, pickup: Floats) -> Floats:
        """s = hypot(S (t − m), √v). The pickup t = H·β is the flow per MW of response."""
        return np.hypot(self.spread.total * (pickup - limits.centre), limits.floor)

    def margin(self, limits: Limits, pickup: Floats) -> Floats:
        """The capacity that deviations take: z·s, or the flow that a known deviation adds."""
        known = limits.direction * (self.imbalance * pickup - limits.known)
        return self.z_line * self.line_sigma(limits, pickup) + known

    def headroom(self, limits: Limits, point: Point) -> Floats:
        """What is left of each limit after the flow and the margin of a dispatch, in MW."""
        flow = limits.direction * (limits.ptdf @ point.p)
        return limits.room - (flow + self.margin(limits, limits.ptdf @ point.beta))

    def overload(self, limits: Limits, headroom: Floats) -> Floats:
        """The MW that are paid for at each limit: the larger excess of its two directions."""
        if not self.soft:
            return np.zeros(len(limits))
        return -np.minimum(np.minimum(headroom, headroom[limits.twin]), 0.0)

    def unpaid(self, point: Point) -> Floats:
        """How far each limit's shadow price is below the price of its overload, in $/MWh."""
        return self.overload_cost * point.limits.count - point.limits.both(point.shadow)
