"""From a point that is nearly optimal to the optimum, with no solver.

Newton's method moves along the constraints that bind there. Where a generator meets a limit it
stays there, and where a constraint's price falls to zero it is let go, as in the simplex method.
The end of that walk is checked like any answer.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from lpvkit.common import progress
from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.solvers.fast.market import Market
from lpvkit.solvers.fast.newton import STEPS, Face, tidied
from lpvkit.solvers.fast.point import Point
from lpvkit.solvers.fast.screen import Screen

MOST_TURNS = 25
CLOSENESS = 1e-9
LONGEST_DUAL_STEP = 100.0

# The edges along which a generator can leave a constraint, as MW of output and of reserve.
D_P = np.array([1.0, -1.0, 0.0, 0.0, 1.0, -1.0, 1.0, -1.0])
D_RESERVE = np.array([0.0, 0.0, 1.0, -1.0, 1.0, 1.0, -1.0, -1.0])
# What a MW of output and a MW of reserve take of a generator's room to:
TAKES = np.array(
    [
        [1.0, 1.0],  # its maximum
        [-1.0, 1.0],  # its minimum
        [0.0, 1.0],  # its cap on reserve
        [1.0, 0.0],  # the cost step above
        [-1.0, 0.0],  # the cost step below
    ]
)


@np.errstate(all="ignore")  # a walk that goes astray ends in None, or fails its check
def walk(market: Market, screen: Screen, point: Point) -> tuple[Point | None, int]:
    """The optimum, or None, and how often the binding constraints changed on the way."""
    visited = set()
    for turns in range(MOST_TURNS):
        progress.report()
        face = Face(market, point, CLOSENESS, trusted=True)
        place = _place(face)
        if place in visited:  # the walk goes round in a circle (cycling)
            break
        visited.add(place)
        reached, done = _along(face)
        if reached is None:
            break
        point = reached
        if done:
            direction, excess = screen.overload(point)
            excess[~point.limits.lacks(direction)] = 0.0
            if not excess.any():
                return tidied(market, point), turns
            worst = np.array([excess.argmax()])
            point = replace(
                point,
                limits=point.limits + screen.watch(worst, direction[worst]),
                shadow=np.append(point.shadow, 0.0),
                tilt=np.append(point.tilt, 0.0),
            )
    return None, MOST_TURNS


def _place(face: Face) -> bytes:
    """What binds, and the dispatch and prices to a few digits."""
    market = face.market
    point = face.point
    flags = np.concatenate([face.top, face.bottom, face.cornered, face.sells, face.capped])
    prices = np.append(point.shadow, point.energy) / market.price_scale
    values = np.concatenate([point.p / market.power_scale, point.beta, prices])
    return flags.tobytes() + values.round(4).tobytes()


def _along(face: Face) -> tuple[Point | None, bool]:
    """The optimum of a face and True, or the point where the way there leaves it and False."""
    point = face.start()
    edges = _Edges(face)
    for _ in range(STEPS + 2):
        step = face.step(point)
        moves, duals = step or (np.zeros(len(face.unit)), np.zeros(face.size))
        # With a constraint too many, the step in the duals is all but endless. Its start will do.
        size = np.abs(duals).max()
        if size > LONGEST_DUAL_STEP:
            moves = moves * (LONGEST_DUAL_STEP / size)
            duals = duals * (LONGEST_DUAL_STEP / size)

        after = edges.slacks(face.moved(point, moves, duals, linear=True) if step else point)
        blocked = (after < -1e-9).nonzero()[0]
        if len(blocked):
            before = np.maximum(edges.slacks(point)[blocked], 0.0)
            reach = before / (before - after[blocked])
            length = reach.min()
            first = blocked[reach <= length * (1 + 1e-9)]  # identical generators go together
            point = face.moved(point, length * moves, length * duals)
            return edges.released(point, first if length else first[:1]), False
        if step is None:
            return point, True
        point = face.moved(point, moves, duals)
    return None, False


@cache
def _open_edges() -> Flags:
    """For each combination of a generator's six flags, the edges that leave a constraint inward."""
    combinations = np.arange(64, dtype=np.uint8)[None, :, None]
    flags = np.unpackbits(combinations, axis=0, count=6, bitorder="little").astype(bool)
    top, bottom, cornered, sells, capped, offers = flags
    highest = D_P + D_RESERVE  # the change in its output with all its reserve called
    lowest = D_P - D_RESERVE

    shut = top & (highest > 0)
    shut |= bottom & (lowest < 0)
    shut |= ~sells & (D_RESERVE < 0)
    shut |= (capped | ~offers) & (D_RESERVE > 0)

    leaves = top & (highest < 0)
    leaves |= bottom & (lowest > 0)
    leaves |= cornered & (D_P != 0)
    leaves |= ~sells & (D_RESERVE > 0)
    leaves |= capped & (D_RESERVE < 0)
    return np.asarray(leaves & ~shut)


class _Edges:
    """What must stay above zero on a face: the room to each constraint, and each one's price."""

    def __init__(self, face: Face) -> None:
        self.face = face
        market = face.market
        p = face.point.p

        # The edges that are open, and what a MW along each costs its generator.
        offers = ~np.isnan(market.offer) & (market.beta is None) & (market.requirement > 0)
        flags = (face.top, face.bottom, face.cornered, face.sells, face.capped, offers)
        combination = np.packbits(flags, axis=0, bitorder="little")[0]
        self.unit, edge = _open_edges()[combination].nonzero()
        self.d_p = D_P[edge]
        self.d_reserve = D_RESERVE[edge]
        above = market.curves.marginal(p + face.near)[self.unit]
        self.cost = self.d_p * np.where(self.d_p > 0, above, face.marginal[self.unit])
        self.cost += self.d_reserve * np.where(offers, market.offer, 0.0)[self.unit]

        # How far the generators that move can go, in the order of TAKES.
        moving = face.unit
        low, high = market.bounds
        corners = market.curves.at[moving]
        here = p[moving, None]
        step_above = np.where(corners > here, corners, np.inf).min(axis=1, initial=np.inf)
        step_below = np.where(corners < here, corners, -np.inf).max(axis=1, initial=-np.inf)
        self.ends = np.array(
            [high[moving], -low[moving], market.cap[moving], step_above, -step_below]
        )
        # Their moves keep them on the limits that they are on, however a long step is rounded.
        self.ends[0, face.top[moving]] = np.inf
        self.ends[1, face.bottom[moving]] = np.inf

    def slacks(self, point: Point) -> Floats:
        """The limits' prices, the edges' costs, the room of those that move, and the overloads."""
        market = self.face.market
        moving = self.face.unit
        need = market.requirement
        costs = self.cost - self.d_p * point.lmp[self.unit]
        costs -= self.d_reserve * point.beta_price[self.unit] / (need or 1.0)
        beta = point.beta[moving]
        room = self.ends - TAKES @ np.array([point.p[moving], need * beta])
        slacks = [
            point.shadow / market.price_scale,
            costs / market.price_scale,
            room.ravel() / market.power_scale,
            beta,
        ]
        if market.soft:  # a limit is either overloaded or priced below the cost of an overload
            overload = -market.headroom(point.limits, point) / market.power_scale
            unpaid = market.unpaid(point) / market.price_scale
            slacks.append(np.where(self.face.paid, overload, unpaid))
        return np.concatenate(slacks)

    def released(self, point: Point, slacks: Ints) -> Point:
        """The point off the constraints whose price fell to zero. A `Face` sees those now met."""
        market = self.face.market
        first_edge = len(point.shadow)
        first_room = first_edge + len(self.unit)
        first_overload = first_room + self.ends.size + len(self.face.unit)
        if slacks[0] < first_edge:
            return point.keeping(np.delete(np.arange(first_edge), slacks[0]))
        if slacks[0] >= first_overload:
            row = slacks[0] - first_overload
            shadow = point.shadow.copy()
            if self.face.paid[row]:
                shadow[row] -= 10 * CLOSENESS * market.price_scale
            return replace(point, shadow=shadow)

        edges = slacks[slacks < first_room] - first_edge
        nudge = 10 * CLOSENESS * max(market.power_scale, market.requirement)
        p = point.p.copy()
        p[self.unit[edges]] += nudge * self.d_p[edges]
        beta = point.beta.copy()
        beta[self.unit[edges]] += nudge * self.d_reserve[edges] / (market.requirement or 1.0)
        return replace(point, p=p, beta=beta)
