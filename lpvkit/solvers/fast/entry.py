"""Clear each island, check the answer, and price it."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from lpvkit.case import Case
from lpvkit.common import progress
from lpvkit.errors import CaseError, InfeasibleError, SolverError
from lpvkit.problem import Problem
from lpvkit.reporting.solution import Priced, Solution
from lpvkit.solvers.backends import BREAKDOWNS, set_aside
from lpvkit.solvers.fast import cone_solvers
from lpvkit.solvers.fast.certificate import fault, require_true_flows
from lpvkit.solvers.fast.diagnosis import shortfall
from lpvkit.solvers.fast.kinks import kink_notes
from lpvkit.solvers.fast.market import Market
from lpvkit.solvers.fast.point import Point
from lpvkit.solvers.fast.prices import Prices, island_prices, shadow_prices
from lpvkit.solvers.fast.rounds import Rounds
from lpvkit.solvers.fast.screen import Screen
from lpvkit.solvers.fast.threads import one_thread
from lpvkit.solvers.fast.warm_start import Memory


@one_thread()
@progress.shown()
def solve(case: Case, problem: Problem, memory: dict[Any, Any] | None = None) -> Solution:
    """The checked optimum of a problem. `memory` holds earlier answers to start from."""
    forced = problem.options.solver
    solution = Solution(case)
    solution.online = problem.online.copy()
    solvers = []
    for area in problem.areas:
        market = Market.of(case, problem, area)
        earlier = Memory()
        if memory is not None:
            earlier = memory.setdefault(_shape(market, forced), earlier)
        screen = earlier.screen_for(market)
        try:
            optimum = _optimum(screen, earlier, forced, solution.notes)
        except InfeasibleError as error:
            if len(case.network.islands) == 1:
                raise
            raise InfeasibleError(f"In the island of {market.name('bus', ...)}: {error}") from None
        _require_bounded(market, optimum)
        point = screen.unbundled(optimum)
        require_true_flows(market, point)

        prices = island_prices(market, point)
        _record(solution, market, point, prices)
        solution.notes += kink_notes(screen, optimum, prices, varying=not problem.deterministic)
        if memory is not None:
            earlier.keep(market, point, prices)
        if earlier.solver not in solvers:
            solvers.append(earlier.solver)
    solution.solver = ", ".join(solvers)
    return solution


def _optimum(screen: Screen, memory: Memory, forced: object, notes: list[str]) -> Point:
    """The optimum from an earlier answer, or else from the first solver that reaches it."""
    market = screen.market
    solvers = cone_solvers.order(market, forced)
    with suppress(*BREAKDOWNS):
        point = memory.recall(market, screen)
        if point and not fault(market, point) and screen.is_secure(point):
            return point
    reason = shortfall(market)
    if reason:
        raise InfeasibleError(reason)

    failures = []
    for solver in solvers:
        try:
            rounds = Rounds(market, screen, solver, forced=forced is not None)
            point = rounds.optimum()
        except (InfeasibleError, CaseError):
            raise
        except Exception as error:  # however one method fails, the next may succeed
            failures.append(set_aside(solver, error))
            continue
        notes += failures
        memory.solver = rounds.last_solver
        return point.priced()
    advice = "Look for costs, limits or σ of very different sizes"
    if forced:
        advice += ", or leave out solver="
    raise SolverError(f"{' '.join(failures)} {advice}.")


def _record(solution: Solution, market: Market, point: Point, prices: Prices) -> None:
    """Write one island's optimum into the solution of the whole case."""
    area = market.area
    generators = area.generators
    count = len(generators)
    online = solution.online[generators]
    reserve = market.requirement * point.beta[:count]
    solution.output[generators] = point.p[:count]
    solution.share[generators] = point.beta[:count]
    solution.reserve[generators] = reserve
    solution.margin[generators] = reserve + market.held[:count]
    solution.reserve_price[generators] = np.where(online, prices.reserve[:count], 0.0)
    solution.margin_price[generators] = np.where(online, prices.margin[:count], 0.0)
    solution.curtailed[area.curtailable] = np.abs(point.p[count:])
    solution.lmp[area.sources] = prices.lmp
    solution.lpv_reserve[area.sources] = prices.lpv_reserve
    solution.lpv_congestion[area.sources] = prices.lpv_congestion

    limits = point.limits
    overload = np.zeros(len(limits))
    if market.soft:
        overload = market.overload(limits, market.headroom(limits, point))
        overload[overload < 1e-10 * market.power_scale] = 0.0  # rounding
    shadow = shadow_prices(market, point)
    columns = (market.in_case(limits.line), market.in_case(limits.outage), shadow, overload)
    priced = shadow > 0
    solution.limits += map(Priced, *(column[priced].tolist() for column in columns))


def _shape(market: Market, forced: object) -> Hashable:
    """What two markets must share for the answer to one to be a start for the other."""
    area = market.area
    arrays = (area.island.buses[:1], area.outages, market.at, area.curtailable)
    contents = tuple(array.tobytes() for array in arrays)
    return market.case.network.identity, len(area.sources), str(forced), contents


def _require_bounded(market: Market, point: Point) -> None:
    """Refuse an optimum that only the stand-in for a missing output limit holds in place."""
    low, high = market.bounds
    falling = (low > market.p_min) & (point.p < 0.9 * low)
    rising = (high < market.p_max) & (point.p > 0.9 * high)
    if falling.any() or rising.any():
        raise CaseError(
            f"The output of {market.name('unit', falling | rising)} grows without "
            "end. Set p_min_mw and p_max_mw with with_generators, or limit the lines."
        )
