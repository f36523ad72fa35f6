"""The answers to earlier markets on the same network, as starts for the next one."""

from typing import NamedTuple

import numpy as np

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.solvers.fast.active_set import MOST_TURNS, walk
from lpvkit.solvers.fast.market import Market
from lpvkit.solvers.fast.point import Limits, Point
from lpvkit.solvers.fast.prices import Prices
from lpvkit.solvers.fast.screen import Screen

MOST_ANSWERS = 3000
MOST_NUMBERS = 1_500_000  # in all the answers of one memory
MOST_LIMITS = 1000  # an answer with more is no quicker to start from than none


class Earlier(NamedTuple):
    """An answer, in terms that survive a change of loads, σ and limits."""

    p: Floats
    side: Floats  # +1 at its upper limit, less any reserve; -1 at its lower; else 0
    spans: Flags  # its reserve reaches both limits
    at_step: Flags  # its reserve reaches from a step of its cost to a limit
    beta: Floats
    requirement: float
    pairs: Ints
    direction: Floats
    energy: float
    balancing: float
    shadow: Floats
    tilt: Floats


class Memory:
    """Earlier answers for one island, with the screen that lists their lines."""

    def __init__(self) -> None:
        self.solver = ""  # whose answer the others came from
        self._screen: Screen | None = None
        self._answers: list[Earlier] = []
        self._planes = np.zeros((0, 0))
        self._direct: int | None = None  # the answer that has just led straight to an optimum
        self._stored = 0
        self._offers = np.zeros(0)  # of energy, in the last answer's market

    def screen_for(self, market: Market) -> Screen:
        """A screen that knows what the last one found."""
        self._screen = Screen(market, self._screen)
        return self._screen

    def recall(self, market: Market, screen: Screen) -> Point | None:
        """The optimum, reached from the likeliest earlier answer, or None. It needs checking."""
        if not self._answers:
            return None
        if np.count_nonzero(market.curves.linear != self._offers) > MOST_TURNS:
            self._answers = []  # the merit order is new, and a walk would not reach its end
            self._stored = 0
            self._direct = None
            return None
        # An answer's prices give a plane that touches the cost there. The cost is convex in the
        # loads, so the highest plane at these loads is the answer whose constraints bind here too.
        heights = self._planes[: len(self._answers)] @ _inputs(market)
        best = int(heights.argmax())
        point, turns = walk(market, screen, _adapted(market, screen, self._answers[best]))
        self._direct = best if turns == 0 else None
        return point

    def keep(self, market: Market, point: Point, prices: Prices) -> None:
        """Remember an optimum, in place of the one that led straight to it or else the oldest."""
        if len(point.limits) > MOST_LIMITS:
            return
        plane = _plane(market, point, prices)
        if not len(self._planes):
            room = 1 + MOST_NUMBERS // (len(plane) + 3 * len(point.p))
            self._planes = np.zeros((min(room, MOST_ANSWERS), len(plane)))
        place = self._direct
        self._direct = None
        self._offers = market.curves.linear
        if place is None:
            place = self._stored % len(self._planes)
            self._stored += 1
        self._planes[place] = plane
        if place < len(self._answers):
            self._answers[place] = _portable(market, point)
        else:
            self._answers.append(_portable(market, point))


def _inputs(market: Market) -> Floats:
    """What the planes are functions of: loads, σ, and each unit's floor and ceiling."""
    return np.concatenate([market.load, market.spread.sigma, *market.bounds, [1]])


def _plane(market: Market, point: Point, prices: Prices) -> Floats:
    """The slope of the cost in each of the `_inputs`, at an optimum."""
    curves = market.curves
    low, high = market.bounds
    floors = np.maximum(curves.marginal(low) - point.lmp, 0.0)
    ceilings = np.minimum(curves.marginal(high) - point.lmp, 0.0)
    plane = np.concatenate([prices.lmp[: len(market.load)], prices.lpv, floors, ceilings, [0.0]])

    reserve = market.requirement * point.beta
    cost = (curves.cost(point.p) - curves.fixed).sum()
    cost += reserve[reserve > 0] @ market.offer[reserve > 0]
    if market.soft:
        cost += point.shadow @ market.overload(point.limits, market.headroom(point.limits, point))
    plane[-1] = cost - plane @ _inputs(market)
    return plane


def _portable(market: Market, point: Point) -> Earlier:
    low, high = market.bounds
    reserve = market.requirement * point.beta
    near = 1e-7 * market.power_scale
    top = high - point.p - reserve < near
    bottom = point.p - reserve - low < near
    losing = point.lmp < market.curves.marginal(point.p)
    side = np.zeros(len(low))
    side[bottom] = -1.0
    side[top & ~(bottom & losing)] = 1.0
    holds = reserve > near
    on_a_step = (np.abs(market.curves.at - point.p[:, None]) < near).any(axis=1)
    return Earlier(
        p=point.p,
        side=side,
        spans=holds & top & bottom,
        at_step=holds & on_a_step & (top | bottom),
        beta=point.beta,
        requirement=market.requirement,
        pairs=point.limits.pair,
        direction=point.limits.direction,
        energy=point.energy,
        balancing=point.balancing,
        shadow=point.shadow,
        tilt=point.tilt,
    )


def _at_a_tip(market: Market, limits: Limits, beta: Floats) -> bool:
    """Whether sellers on both sides of a line cancel its σ. On a plant's own line, none sells."""
    still = market.line_sigma(limits, limits.ptdf @ beta) <= market.spread.negligible
    exposure = limits.ptdf[still][:, beta > 0] - limits.centre[still, None]
    return bool((np.abs(exposure) > 1e-9).any())


def _reserve_kept(market: Market, earlier: Earlier) -> Floats:
    """Each generator's earlier MW of reserve, or else the room that it filled, as that is now."""
    low, high = market.bounds
    to_its_limit = np.where(earlier.side > 0, high - earlier.p, earlier.p - low).clip(min=0)
    reserve = np.where(earlier.at_step, to_its_limit, earlier.requirement * earlier.beta)
    return np.where(earlier.spans, (high - low) / 2, reserve)


def _adapted(market: Market, screen: Screen, earlier: Earlier) -> Point:
    """An earlier answer with each generator on the same limits, though these may have moved."""
    low, high = market.bounds
    need = market.requirement
    limited = np.isfinite(screen.limit[earlier.pairs])
    limits = screen.watch(earlier.pairs[limited], earlier.direction[limited])
    beta = market.beta
    if beta is None:
        beta = earlier.beta
        if need:
            # Each keeps its MW of reserve, unless the shares are what cancels the σ of a line.
            if limits.floor.all() or not _at_a_tip(market, limits, beta):
                beta = _reserve_kept(market, earlier) / need
            room = np.minimum((high - low) / 2, market.cap)
            beta = np.minimum(beta, room / need)
        beta = np.where(np.isnan(market.offer), 0.0, beta)
    low = low + need * beta
    high = high - need * beta
    p = np.where(earlier.side > 0, high, np.minimum(earlier.p, high))
    p = np.where(earlier.side < 0, low, np.maximum(p, low))

    growth = need / earlier.requirement if earlier.requirement else 1.0
    return Point(
        p=p,
        beta=beta,
        limits=limits,
        energy=earlier.energy,
        balancing=earlier.balancing * growth,
        shadow=earlier.shadow[limited],
        tilt=earlier.tilt[limited] * growth,
    )
