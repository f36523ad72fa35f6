"""From the values and duals of a solved model to its prices.

The duals of the definitions give the slopes of the cost, whatever the rules are. Those of the
built-in rules, as built or typed again, give the paper's parts (32, 33). The rest is due to what
was added.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.errors import SolverError, named
from lpvkit.network import INTACT
from lpvkit.problem import Area
from lpvkit.reporting.solution import Collected, Priced, Solution, load_weighted
from lpvkit.solvers.general import kinks
from lpvkit.solvers.general.editing import Editable, LineGroup, line_groups
from lpvkit.solvers.general.own_costs import own_costs
from lpvkit.solvers.general.products import cleared_products, price_first_megawatt
from lpvkit.solvers.general.roles import Roles
from lpvkit.solvers.general.terms import Terms

ROUNDING = 1e-9  # of the largest price
ADDS_UP = 1e-5  # the same, for the sum of a price's parts


def dual_of(value: Any) -> Any:
    """A copy of the dual of a constraint, as a number or an array, or of each in a list."""
    if isinstance(value, cp.Constraint):
        value = value.dual_value
    if isinstance(value, list | tuple):
        return [dual_of(item) for item in value]
    dual = np.array(value) + 0.0
    return dual if np.ndim(dual) else dual.item()


class Prices:
    """Reads a model at its present values. `terms` is None if nothing in the solve was changed.

    Attributes:
        solution: The dispatch and the prices.
        injection_price: By source, the LMP less what rules add to the price of load alone.
        collected: What each added rule collects, if anything.
        ratings: By line and outage, each binding limit that is not the case's.
    """

    def __init__(self, model: Editable, terms: Terms | None) -> None:
        self.model = model
        self.roles = None if terms is None else Roles(model, terms)
        self.ratings: dict[tuple[int, int], float] = {}
        self.collected: dict[str, Collected] = {}
        self.solution = Solution(model.case)
        for name in ("output", "reserve", "share", "curtailed"):
            setattr(self.solution, name, np.array(model._variables[name].value, dtype=float) + 0.0)
        self.solution.online = model.online.value > 0.5
        if self.roles and terms is not None and model._products:
            offers = own_costs(model, terms).product_offers
            self.solution.products = cleared_products(model, self.roles, offers)
        for area in model.problem.areas:
            self.solution.lmp[area.sources] = self._defined("load")[area.sources]
        self.injection_price = self.solution.lmp

        # The LPV has a row for the whole, and then one for each added rule's part.
        self._lpv = self._worth(model.sigma, self._defined("sigma"))
        if model.problem.deterministic:
            self._lpv[:] = 0.0
        self._generators()
        for group in line_groups(model):
            self._lines(group)
        if self.roles:
            self._added_parts(self.roles)

    def require_sums(self) -> None:
        """Each price, which is the dual of a definition, must be the sum of what the rules give."""
        solution = self.solution
        lpv = solution.lpv_reserve + solution.lpv_congestion + self._lpv[1:].sum(axis=0)
        sums = {"LMP": (solution.lmp, self._lmp_from_rules()), "LPV": (self._lpv[0], lpv)}
        largest = np.nanmax(np.abs([solution.lmp, self._lpv[0]]), initial=1.0)
        for name, (slope, parts) in sums.items():
            wrong = np.abs(slope - parts) > ADDS_UP * largest
            if wrong.any():
                sources = self.model.case.sources
                raise SolverError(
                    f"The parts of the {name} do not add up to the slope of the cost at "
                    f"{named(sources.name, sources[wrong])}, so there are no prices. If you have "
                    "changed one of the paper's rules inside Model, give it a name of its own."
                )

    def _lmp_from_rules(self) -> Floats:
        """λ − Σ μ H from the built-in rules, and what the other terms add to it."""
        model = self.model
        data = model._data
        on_flows = np.zeros(model.flow.size)
        for name, lines, _, _ in line_groups(model):
            count = len(lines.line)
            net = self._rule(f"{name}_forward", count) - self._rule(f"{name}_reverse", count)
            on_flows += net @ lines.after
        on_angles = on_flows @ data.power_flow[2]
        on_load = np.zeros(model.load.size)
        if self.roles:
            every = np.ones(len(self.roles.terms), dtype=bool)
            on_angles += self.roles.angle.by_element(every)
            on_load = self.roles.load.by_element(every)
        energy = self._rule("balance", len(model.problem.areas)) @ data.buses_in_island
        return np.asarray((energy - data.on_injections(on_angles))[model.case.source_bus] + on_load)

    def _rule(self, name: str, size: int) -> Floats:
        """The dual of a built-in rule, or zeros if it has been deleted or replaced."""
        if not self.model._kept(name):
            return np.zeros(size)
        return np.ravel(self.model.constraints[name].dual_value)

    def _defined(self, name: str) -> Floats:
        """What the cost rises by with the value in a definition."""
        return np.ravel(self.model._definitions[name].dual_variables[0].value)

    def _worth(self, variable: cp.Expression, whole: Floats) -> Floats:
        """What a MW of a variable costs in all, and below that what it costs in each added rule."""
        if not self.roles:
            return whole[None].copy()
        by_rule = self.roles.by_rule(self.roles.terms.slope(variable), self.roles.is_added)
        return np.vstack([whole, by_rule])

    # Generators

    def _generators(self) -> None:
        """The prices of reserve and margins, and the LPV that is due to the response."""
        model = self.model
        solution = self.solution
        margin_dual = self._reserve() if model.problem.reserves else self._fixed_margins()
        response = self._worth(model.response_sigma, self._defined("response_sigma"))
        total = self._worth(model.total_sigma, self._defined("total_sigma"))
        backing = model.problem.z_reserve * margin_dual
        if self.roles:
            slope = self.roles.terms.slope(model.response_sigma)
            backing += slope.by_element(self.roles.covers_response)
        of_products = [product.price for product in solution.products]
        for price in (solution.reserve_price, solution.margin_price, *of_products):
            price[~solution.online] = 0.0

        for number, area in enumerate(model.problem.areas):
            solution.lpv_reserve[area.sources] = self._through_response(area, backing)
            solution.lpv_congestion[area.sources] = 0.0
            for row, lpv in enumerate(self._lpv):
                lpv[area.sources] += self._through_response(area, response[row])
                lpv[area.sources] += total[row, number] * area.spread.total_slope
            if not model.problem.deterministic:
                solution.notes += kinks.without_imbalance(model.case, area, response[0])

    def _through_response(self, area: Area, price: Floats) -> Floats:
        """The slope in each σ of price · response_sigma."""
        price = price[area.generators]
        if area.balancing:
            return area.balancing.slope(price)
        return price @ self.solution.share[area.generators] * area.spread.total_slope

    def _reserve(self) -> Floats:
        """Reserve is worth what it saves in each rule that calls for it. Returns (7)'s dual."""
        solution = self.solution
        count = len(solution.output)
        idle = solution.reserve <= 1e-9 * (np.abs(solution.output).max() or 1.0)
        required = self._rule("reserve", count)
        called = np.zeros(count)
        share_bounds = self._rule("share_min", count) - self._rule("share_max", count)
        if self.roles:
            required = required + self.roles.margin_duals()
            called = self.roles.calls_for(self.model.reserve, idle)
            share_bounds = share_bounds + self.roles.share_bounds()

        solution.reserve_price = required + called
        solution.margin_price = solution.reserve_price
        solution.margin = solution.reserve

        # For one that holds none, the price is what a first MW would be worth, with its share.
        if self.roles and self.roles.covers_response.any():
            price_first_megawatt(self.model, self.roles, solution, required, share_bounds)
            return required
        need = self.model.problem.z_reserve * self.model._data.imbalance_sigma
        needed = idle & (need > 0)
        solution.reserve_price[needed] -= share_bounds[needed] / need[needed]
        solution.reserve_price[idle & ~needed] = called[idle & ~needed]
        return required

    def _fixed_margins(self) -> Floats:
        """A margin costs the profit lost at either limit. Returns the sum of their duals."""
        problem = self.model.problem
        count = len(self.solution.output)
        high = self._rule("output_max", count)
        low = self._rule("output_min", count)
        typed = self.roles.margin_duals() if self.roles else np.zeros(count)
        self.solution.margin = problem.z_reserve * self.model._data.fixed_response_sigma
        if not problem.deterministic:
            self.solution.margin_price = np.abs(high - low + typed)
        return high + low + np.abs(typed)

    # Lines

    def _lines(self, group: LineGroup) -> None:
        """The shadow prices of some lines, and the LPV that is due to every use of their σ."""
        lines = group.lines
        count = len(lines.line)
        pickup = self.model._data.pickup(self.solution.share)
        sigma = lines.sigma(pickup)
        loading = np.abs(group.flow.value) + self.model.problem.z_line * sigma
        paid = np.zeros(count)
        if self.model.problem.overload_cost:
            paid = self.model._variables[f"{group.name}_overload"].value

        shadow = self._rule(f"{group.name}_forward", count)
        shadow = shadow + self._rule(f"{group.name}_reverse", count)
        limit = lines.limit.copy()
        for typed in self.roles.line_limits if self.roles else ():
            if typed.group == group.name:
                row = typed.row
                shadow[row] += typed.shadow
                rating = loading[row] - paid[row] if typed.soft else loading[row]
                if not np.isclose(rating, limit[row], rtol=1e-7):
                    limit[row] = rating
                    self.ratings[int(lines.line[row]), int(lines.outage[row])] = float(rating)

        self._through_flows(group, shadow, lines.after @ pickup, sigma)
        overload = np.minimum(loading - limit, paid)  # nothing is paid if the limit was deleted
        overload = np.where(overload > 1e-8 * limit, overload, 0.0)
        outage = self._outages_that_matter(group)
        self.solution.limits += [
            Priced(int(lines.line[k]), int(outage[k]), float(shadow[k]), float(overload[k]))
            for k in np.flatnonzero((shadow > 1e-9) | (overload > 0))
        ]

    def _outages_that_matter(self, group: LineGroup) -> Ints:
        """If an outage leaves a flow as it was, its hard limit only repeats the intact line's."""
        lines = group.lines
        if self.model.problem.overload_cost:
            return lines.outage
        repeats = (abs(lines.after).sum(axis=1) == 1) & (lines.line != lines.outage)
        if not (self.model._kept("line_forward") and self.model._kept("line_reverse")):
            repeats &= np.isin(lines.line, [limit.line for limit in self.solution.limits])
        return np.where(repeats, INTACT, lines.outage)

    def _through_flows(
        self, group: LineGroup, shadow: Floats, pickup: Floats, sigma: Floats
    ) -> None:
        """Add what each σ costs by way of the σ of these flows."""
        model = self.model
        lines = group.lines
        worth = self._defined(f"{group.name}_sigma")
        by_rule = self._worth(group.sigma, worth)
        # At the tip of its cone s has no slope, and the dual picks one that suits the shares.
        tilt = np.zeros(len(worth))
        definition = model._definitions[f"{group.name}_sigma"]
        if isinstance(definition, cp.SOC):
            tilt = definition.dual_value[1][0] / np.where(worth != 0, worth, np.inf)

        priced = np.flatnonzero((shadow != 0) | by_rule.any(axis=0))
        for area, places, ptdf in model._data.ptdf(lines.line[priced], lines.outage[priced]):
            rows = priced[places]
            spread = area.spread
            exposure = spread.by_source(ptdf) - pickup[rows, None]  # g
            still = sigma[rows] <= spread.negligible
            slopes = exposure * spread.correlation.times(exposure * spread.sigma)
            slopes /= np.where(still, np.inf, sigma[rows])[:, None]  # ∂s/∂σ
            slopes[still] = tilt[rows[still], None] * exposure[still] * spread.total_slope
            self.solution.lpv_congestion[area.sources] += (
                model.problem.z_line * shadow[rows] @ slopes
            )
            self._lpv[:, area.sources] += by_rule[:, rows] @ slopes

            kinked = still & (np.abs(worth[rows]) > 1e-7)
            self.solution.notes += kinks.still_lines(
                model.case, area, lines.line[rows[kinked]], exposure[kinked]
            )

    # What was added

    def _added_parts(self, roles: Roles) -> None:
        """The added parts of the prices, and what each rule collects through them."""
        case = self.model.case
        solution = self.solution
        served = solution.served(case)
        rounding = ROUNDING * np.nanmax(np.abs([solution.lmp, self._lpv[0]]))

        def tidy(prices: Floats) -> Floats:
            return np.where(np.abs(prices) <= rounding, 0.0, prices)

        parts = roles.energy_parts()
        on_load = tidy(parts.load)
        self.injection_price = solution.lmp - on_load.sum(axis=0)
        # The level of a network's part depends on the slack, so that goes to lmp_energy.
        network = parts.network.sum(axis=0)
        for area in self.model.problem.areas:
            network[area.sources] -= load_weighted(area, network, served)
        lmp_added = tidy(on_load.sum(axis=0) + network)
        solution.lmp_added = np.where(np.isnan(solution.lmp), np.nan, lmp_added)
        solution.lpv_added = tidy(self._lpv[0] - solution.lpv_reserve - solution.lpv_congestion)

        withdrawn = served.copy()
        np.subtract.at(withdrawn, case.generator_bus, solution.output)
        own_account = on_load @ served + parts.balance @ withdrawn
        rent = parts.network @ withdrawn
        is_balance = np.asarray(parts.balance.any(axis=1))
        if is_balance.any():
            moved = self._from_rent(own_account, rent, is_balance)
            own_account += moved
            rent -= moved
        amounts = [own_account, rent]
        cents = rounding * np.abs(served).sum()
        own_account, rent = np.where(np.abs(amounts) <= cents, 0.0, amounts)
        for k, name in enumerate(roles.rules.tolist()):
            lpv = tidy(self._lpv[1 + k])
            if not lpv.any():
                lpv = np.zeros(0)
            if own_account[k] or rent[k] or len(lpv):
                self.collected[name] = Collected(float(own_account[k]), float(rent[k]), lpv)

    def _from_rent(self, own_account: Floats, rent: Floats, is_balance: Flags) -> Floats:
        """By rule, what goes from the congestion rent to the own account of a changed balance.

        What a balance adds through the flows is for losses, and is no congestion. If it buys more
        power than it charges for, the rent pays for that first, since that was never collected.
        """
        solution = self.solution
        case = self.model.case
        moved = np.where(is_balance, rent, 0.0)
        unpaid = np.where(is_balance, -(own_account + moved), 0.0).clip(min=0)
        if not unpaid.any():
            return moved
        charges = np.nansum(solution.lmp * solution.served(case))
        payments = np.nansum(self.injection_price[case.generator_bus] * solution.output)
        rent_left = charges - payments - (own_account + moved).sum()
        return moved + unpaid * np.clip(rent_left / unpaid.sum(), 0, 1)
