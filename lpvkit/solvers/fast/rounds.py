"""Solve a small program, add the lines it overloads and the generators it wrongs, and repeat.

Few lines bind and most generators sit at a bound, so the program stays small at any size. When no
line is overloaded and no generator would rather move, its optimum is that of the whole market.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpvkit.common import progress
from lpvkit.errors import InfeasibleError, SolverError
from lpvkit.solvers.fast import cone_solvers, interior_point
from lpvkit.solvers.fast.active_set import walk
from lpvkit.solvers.fast.certificate import (
    FEASIBLE,
    duality_gap,
    fault,
    gap_tolerance,
    least_overload,
)
from lpvkit.solvers.fast.diagnosis import overloads
from lpvkit.solvers.fast.market import Market
from lpvkit.solvers.fast.merit_order import merit_order
from lpvkit.solvers.fast.newton import Face
from lpvkit.solvers.fast.point import Point
from lpvkit.solvers.fast.program import Answer, Program
from lpvkit.solvers.fast.screen import Screen
from lpvkit.solvers.fast.working_set import WorkingSet

MOST_ROUNDS = 150
MOST_ATTEMPTS = 6  # at a point that passes the certificate
# The price of an overload, in units of the market's price scale. While generators are still to
# join it starts low and doubles, so that those who relieve a line cheaply join first.
LOW_PENALTY = 3.0
FULL_PENALTY = 100.0
PRESOLVE_PENALTY = 1000.0
HIGH_PENALTY = 1e4
PROVEN = 0.999  # the share of a reported overload that the duals must vouch for
# Guesses at the binding constraints, as the `closeness` and `strictness` of a `Face`. Outages can
# bring a line limits that differ by watts, and it takes a strict one to tell these apart.
GUESSES = ((1e-6, 1.0), (1e-6, 1e4), (1e-8, 1.0), (1e-8, 1e6), (1e-4, 1.0))


class Rounds:
    """One solver's attempt at one market."""

    def __init__(self, market: Market, screen: Screen, solver: str, forced: bool) -> None:
        self.market = market
        self.screen = screen
        self.solver = solver
        self.forced = forced  # our own interior-point method then serves the presolve alone
        self.last_solver = solver
        self.count = 0
        self.point, free = merit_order(market, screen)
        self.members = WorkingSet(market, screen, self.point, free)
        self.unit = market.power_scale
        self.tolerance = FEASIBLE * market.power_scale
        self.own_method_failed = False

        self.highest_penalty = HIGH_PENALTY
        if market.soft:
            self.highest_penalty = market.overload_cost / market.price_scale
        all_are_free = free.output[market.p_max > market.p_min].all()
        self.penalty = min(FULL_PENALTY if all_are_free else LOW_PENALTY, self.highest_penalty)

    def optimum(self) -> Point:
        """The checked optimum of the market, secure against every outage."""
        while True:
            point = self._optimum_of_listed()
            if self.screen.is_secure(point):
                return point
            self.point = self.members.revise(self.market, self.point) or self.point

    def _optimum_of_listed(self) -> Point:
        """The checked optimum under the pairs that are on the screen's list."""
        for attempt in range(MOST_ATTEMPTS):
            self._converge(self.market)
            if not self.market.soft and self._pays_penalty():
                self._prove_feasible()
                continue
            for candidate in self._candidates():
                if candidate and not self._fault(candidate):
                    return candidate
            self.members.rebundle(self.point)
            if attempt >= 2 or not self.members.bundlings:  # new bundles are usually enough
                self._look_closer()
        raise SolverError(self._fault(self.point) or "it did not settle")

    def _converge(self, market: Market, fixed_penalty: float | None = None) -> None:
        """Solve programs until no line and no generator is missing from them."""
        members = self.members
        for _ in range(MOST_ROUNDS):
            if members.bundlings:  # bundles are made for the true price
                self.penalty = self.highest_penalty
            price = (fixed_penalty or self.penalty) * market.price_scale
            program = Program(market, self.point, members.limits, members.free, self.unit, price)
            self.point = program.point(self._solve(program))
            paying = self._pays_penalty()
            start = members.revise(market, self.point)
            if members.presolve:  # with every output free, there is no reason to start low
                self.penalty = min(PRESOLVE_PENALTY, self.highest_penalty)
            elif paying and fixed_penalty is None and self.penalty < self.highest_penalty:
                growth = 2 if start else 30
                self.penalty = min(growth * self.penalty, self.highest_penalty)
            elif start is None:
                if market.soft or not (paying or fixed_penalty):
                    start = self._after_scanning()
                if start is None:
                    return
            self.point = start or self.point
        raise SolverError(f"it did not settle in {MOST_ROUNDS} rounds")

    def _after_scanning(self) -> Point | None:
        """The start of another round, if an outage that was not listed calls for one."""
        while self.screen.scan(self.point):
            start = self.members.revise(self.market, self.point)
            if start:
                return start
        return None

    def _solve(self, program: Program) -> Answer:
        self.count += 1
        watched, _ = program.limits.covered
        progress.report(f"round {self.count}, with {len(watched):,} line limits")
        presolve = self.members.presolve
        allowed = not self.own_method_failed and (presolve or not self.forced)
        if allowed and interior_point.suits(program):
            self.last_solver = interior_point.NAME
            try:
                return interior_point.solve(program, 1e-5 if presolve else 1e-11)
            except Exception:  # LAPACK's wrappers raise a class of their own
                self.own_method_failed = True
        self.last_solver = self.solver
        return cone_solvers.run(program, self.solver)

    def _candidates(self) -> Iterator[Point | None]:
        """The solver's answer at full precision, by ever more laborious ways, and then as it is."""
        market = self.market
        point = self.point
        faces = []
        for closeness, strictness in GUESSES:
            progress.report("polishing the answer")
            face = Face(market, point, closeness, strictness)
            faces.append(face)
            yield face.polished()
            yield face.polished(damping=1e-6)  # offers that differ by rounding make the first drift
        if duality_gap(market, point) < 1000 * gap_tolerance(market, point):
            for face in faces[::2]:
                if face.size < len(face.unit) + 200:  # a walk lets go of one at a time
                    end, _ = walk(market, self.screen, face.point)
                    yield end
        yield point.keeping(faces[0].binding)
        yield point

    def _look_closer(self) -> None:
        """Make the next program more precise: by the general solver, or else by a finer step."""
        if self.last_solver == interior_point.NAME:
            self.own_method_failed = True
        else:
            self.unit /= 100

    def _fault(self, point: Point) -> str | None:
        reason = fault(self.market, self.screen.unbundled(point))
        if not reason and self.screen.missed(point) > self.tolerance:
            return "its answer overloads a line"
        return reason

    def _pays_penalty(self) -> bool:
        """Whether the last program chose to overload a line."""
        limits = self.point.limits
        penalty = self.penalty * self.market.price_scale * limits.count
        paying = limits.both(self.point.shadow) > 0.99 * penalty
        overloaded = self.market.headroom(limits, self.point) < -self.tolerance
        return bool((paying & overloaded).any())

    def _prove_feasible(self) -> None:
        """Minimise the overload alone. The case is infeasible if the duals prove some is left."""
        market = self.market
        zero = np.zeros(len(market.at))
        curves = replace(market.curves, linear=zero, quadratic=zero, rise=0 * market.curves.rise)
        costless = replace(market, curves=curves, offer=0 * market.offer)
        self._converge(costless, fixed_penalty=1.0)
        direction, excess = self.screen.overload(self.point)
        excess[self.point.limits.lacks(direction)] = 0.0
        if excess.max() <= self.tolerance:
            self.penalty *= 30
        elif least_overload(costless, self.point) > PROVEN * excess.sum():
            raise InfeasibleError(overloads(self.screen, self.point, excess))
        else:
            self._look_closer()
