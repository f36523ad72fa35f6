"""Which line limits a program watches, and which generators it may move."""

from dataclasses import replace

import numpy as np

from lpvkit.common.arrays import Flags, Floats, Ints, blocks
from lpvkit.solvers.fast.bundling import bundled, hidden_cost
from lpvkit.solvers.fast.certificate import FEASIBLE, gap_tolerance, regret
from lpvkit.solvers.fast.lp_start import sketch
from lpvkit.solvers.fast.market import Market
from lpvkit.solvers.fast.point import Point
from lpvkit.solvers.fast.program import Freedom
from lpvkit.solvers.fast.screen import Screen

# These sizes were tuned on PGLib. They change the time that a solve takes, never its answer.
NEW_LINES = 30  # this many may join in a round, or more once the set is large
NEW_LINES_IN_PRESOLVE = 100
NEW_MOVERS = 60
NEW_SELLERS = 30
RUNNERS_UP = 10  # generators that join because they are nearest to wanting a change
SPARE = 25  # idle generators that stay free after a presolve
NEARLY_FULL = 0.95  # the loading at which a line may join,
CLEARLY_SLACK = 0.92  # and at which it may leave
CROWDED = 3000  # lines × generators beyond which idle lines leave
MOST_EXITS = 2  # a line that keeps coming back stays, so that the rounds cannot cycle
PRESOLVE_LINES = 40  # watched lines beyond which a presolve pays
SKETCH_LINES = 1000  # watched or overloaded lines beyond which a sketch is quicker still
SETTLED = 0.25  # a presolve ends when no more than this share of its lines is new
BUNDLED_PAIRS = 150  # watched pairs beyond which they are bundled, if overloads have a price
HIDDEN = 0.1  # the cost that bundles may hide, in tolerances of the duality gap
HIDDEN_IN_PRESOLVE = 1e5
MOST_MERGES = 25  # after this many rounds bundles are only split, so that the rounds cannot cycle


class WorkingSet:
    """Grows by what a point shows to be missing, and sheds the lines that are clearly idle.

    Where many lines bind, that would take many rounds. So the set makes one `presolve`: for a few
    rough rounds every output is free, β is held, and lines join by the hundred.
    """

    def __init__(self, market: Market, screen: Screen, start: Point, free: Freedom) -> None:
        self.screen = screen
        self.limits = start.limits
        self.free = free
        self.presolve = False
        self.bundlings = 0  # how often the pairs have been bundled
        self._presolved = False
        self._sketched = False
        self._exits = np.zeros(0, dtype=np.intp)  # the pairs that have left, once for each time
        self._add_lines(market, start)

    def revise(self, market: Market, point: Point) -> Point | None:
        """The start of the next round, or None if nothing is missing."""
        if self.presolve:
            return self._after_presolve_round(market, point)
        more_generators = self._add_generators(market, point)
        more_lines = self._add_lines(market, point)
        if not (more_generators or more_lines or self._misjudged(point, HIDDEN)):
            return None
        if len(self.limits) > PRESOLVE_LINES and not self._presolved:
            self.presolve = True
            self._presolved = True
            nobody = np.zeros(len(market.at), dtype=bool)
            self.free = Freedom(output=market.p_max > market.p_min, share=nobody)
        elif not self._presolved and len(self.limits) * self.free.output.sum() >= CROWDED:
            self._shed_lines(market, point)
        if not more_lines:
            self.rebundle(point)
        return point

    # The presolve

    def _after_presolve_round(self, market: Market, point: Point) -> Point:
        before = len(self.limits)
        _, loading = self.screen.estimate(point)
        intact_only = len(loading) == len(market.limit)
        if intact_only and not self._sketched and before + (loading > 1).sum() > SKETCH_LINES:
            self._sketched = True
            sketched = sketch(market, self.screen, point)
            if sketched:
                rough, lmp = sketched
                self._shed_lines(market, rough)
                self._add_lines(market, rough, everything=True)
                return self._end_presolve(market, rough, lmp)
        self._shed_lines(market, point)
        joining = self._add_lines(market, point)
        while joining <= SETTLED * before and self.screen.scan(point):
            joining += self._add_lines(market, point)
        if not joining:
            self.rebundle(point)
        if joining > SETTLED * before or self._misjudged(point, HIDDEN_IN_PRESOLVE):
            return point
        return self._end_presolve(market, point, point.lmp)

    def _end_presolve(self, market: Market, point: Point, lmp: Floats) -> Point:
        """Keep what a roughly optimal point needs, and the likeliest sellers of reserve."""
        self.presolve = False
        low, high = market.bounds
        distance, share_gain = _incentives(market, point, lmp)
        share = np.zeros(len(low), dtype=bool)
        beta = point.beta
        if market.beta is None:
            share = point.beta > FEASIBLE
            count = max(NEW_SELLERS, len(self.limits) // 4)
            share[_largest(share_gain, ~np.isnan(market.offer), count)] = True
            beta = np.where(share, beta, 0.0)

        to_bound = np.minimum(point.p - low, high - point.p)
        parked = ~share & (to_bound < 1e-3 * market.power_scale)
        parked[_largest(-distance, parked & (high > low), SPARE + len(self.limits) // 4)] = False
        self.free = Freedom(~parked, share)
        nearer_bound = np.where(point.p - low < high - point.p, low, high)
        return replace(point, p=np.where(parked, nearer_bound, point.p), beta=beta)

    # Lines

    def _add_lines(self, market: Market, point: Point, everything: bool = False) -> int:
        """If a pair is overloaded, watch the fullest that are missing. Returns how many."""
        screen = self.screen
        direction, loading = screen.estimate(point)
        new = self.limits.lacks(direction)
        has_outages = len(loading) > len(market.limit)
        if has_outages:
            headroom = market.headroom(point.limits, point)
            broken = point.limits.line[headroom < -FEASIBLE * market.power_scale]
            on_broken_line = np.isin(screen.line, broken)
            if not market.soft:  # while a limit is broken, more outages could only say so again
                new &= ~on_broken_line
        if not (everything or (new & (loading > 1 + 1e-6)).any()):
            _, excess = screen.overload(point)
            if not excess[new].any():
                return 0
            loading[excess > 0] += 1

        pairs = _largest(loading, new & (loading > NEARLY_FULL), len(loading))
        if has_outages:
            pairs = self._worst_of_each_line(pairs)
        if not everything:
            fewest = NEW_LINES_IN_PRESOLVE if self.presolve else NEW_LINES
            pairs = pairs[: max(fewest, len(self.limits))]
        chosen = len(pairs)
        if has_outages and market.soft:  # a line that pays for one overload must pay for all
            pairs = np.union1d(pairs, np.flatnonzero(new & on_broken_line & (loading > 1)))
            if self.bundlings or len(self.limits) + len(pairs) > BUNDLED_PAIRS:
                self._bundle(point, pairs, direction[pairs])
                return chosen
        for block in blocks(len(pairs), len(market.spread.sigma)):
            self.limits += screen.watch(pairs[block], direction[pairs[block]])
        return chosen

    def _worst_of_each_line(self, pairs: Ints) -> Ints:
        """The first of some pairs on each line, since its worst outage often covers the others."""
        lines = self.screen.line[pairs]
        order = np.argsort(lines, kind="stable")
        rank = np.empty(len(pairs), dtype=np.intp)
        rank[order] = np.arange(len(pairs)) - np.searchsorted(lines[order], lines[order])
        watched = np.bincount(self.limits.line, minlength=len(self.screen.market.limit))
        return pairs[rank <= 2 * watched[lines]]

    def _shed_lines(self, market: Market, point: Point) -> None:
        limits = self.limits
        limit = market.pair_limit(limits.line, limits.outage)
        slack = market.headroom(limits, point) > (1 - CLEARLY_SLACK) * limit
        pairs, rows = limits.covered
        exits = np.bincount(self._exits, minlength=len(self.screen.line))
        slack[rows[exits[pairs] >= MOST_EXITS]] = False
        self._exits = np.append(self._exits, pairs[slack[rows]])
        self.limits = limits[np.flatnonzero(~slack)]

    # Bundles

    def rebundle(self, point: Point) -> None:
        """Make the bundles afresh at a point, if there are any."""
        if self.bundlings:
            self._bundle(point, np.zeros(0, dtype=np.intp), np.zeros(0))

    def _bundle(self, point: Point, new: Ints, direction: Floats) -> None:
        """Bundle the watched pairs and some new ones, so that a point's duals remain possible."""
        market = self.screen.market
        solved = point.limits
        # Idle rows may merge, and so may those that pay in full, but not one with its own price.
        full = market.overload_cost * solved.count
        paid = point.shadow > full / 2
        kind = solved.both(np.where(paid, solved.direction, 0.0)).astype(np.intp)
        off = np.where(paid, full - point.shadow, point.shadow)
        own_price = solved.both(off) > 1e-2 * market.price_scale
        if market.conic:  # at the tip of its cone, a row has a tilt of its own
            sigma = market.line_sigma(solved, solved.ptdf @ point.beta)
            own_price |= sigma < 1e-4 * market.spread.total
        kept = own_price | (self.bundlings > MOST_MERGES)
        kind[kept] = 2 + np.minimum(np.flatnonzero(kept), solved.twin[kept])
        apart = np.zeros(len(self.screen.line), dtype=np.intp)
        pairs, rows = solved.covered
        apart[pairs] = kind[rows]

        pairs, rows = self.limits.covered
        pairs = np.append(pairs, new)
        direction = np.append(self.limits.direction[rows], direction)
        self.limits = bundled(self.screen, pairs, direction, point, apart)
        self.bundlings += 1

    def _misjudged(self, point: Point, tolerances: float) -> bool:
        """Whether the bundles hide more of the cost than so many tolerances of the gap."""
        if point.limits.bundles is None:
            return False
        allowed = tolerances * gap_tolerance(self.screen.market, point)
        return hidden_cost(self.screen, point) > allowed

    # Generators

    def _add_generators(self, market: Market, point: Point) -> bool:
        """Free those that would gain by moving or by selling reserve. Returns whether any would."""
        output = self.free.output.copy()
        share = self.free.share.copy()
        forgone, earning = regret(market, point)
        held_back = ~output | (~share & (earning > 0))
        forgone = np.where(held_back, forgone, 0.0)
        if forgone.sum() < gap_tolerance(market, point) / 100:
            return False
        wronged = forgone > forgone.max() * 1e-6
        distance, share_gain = _incentives(market, point, point.lmp)

        if market.beta is None:
            sellers = wronged & ~share & (earning > 0) & ((share_gain > 0) | output)
            wanted = sellers.sum() + RUNNERS_UP // 2 + len(self.limits) // 10
            count = min(wanted, max(NEW_SELLERS, len(self.limits)))
            rank = np.where(sellers, np.abs(share_gain), share_gain.clip(max=0))
            share[_largest(rank, ~share & ~np.isnan(market.offer), count)] = True

        wanted = (wronged & ~output).sum() + RUNNERS_UP
        count = min(wanted, max(NEW_MOVERS, len(self.limits) // 2))
        movable = ~output & (market.p_max > market.p_min)
        output[_largest(np.where(wronged, forgone, -distance), movable, count)] = True
        self.free = Freedom(output | share, share)
        return True


def _incentives(market: Market, point: Point, lmp: Floats) -> tuple[Floats, Floats]:
    """How far each generator's price is from its marginal cost, and its gain from a share β."""
    distance = np.abs(lmp - market.curves.marginal(point.p))
    cost_of_reserve = distance + np.nan_to_num(market.offer)
    return distance, point.beta_price - cost_of_reserve * market.requirement


def _largest(values: Floats, eligible: Flags, count: int) -> Ints:
    candidates = np.flatnonzero(eligible)
    return candidates[np.argsort(-values[candidates], kind="stable")[:count]]
