"""The market in cvxpy, to read and to change. Numbers in brackets are the paper's equations.

    model = Model(case)
    model.constraints["west"] = cp.sum(model.reserve[:3]) >= 5
    model.solve().prices

This file is the whole formulation (lessons 2 and 10): a chance-constrained DC optimal power flow
(CC-DCOPF), which is a second-order cone program (SOCP). `solvers/general/` solves, checks and
prices it, and `solvers/fast/` is a faster way to the same answer when nothing is changed. A reader
can skip both.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from lpvkit.case import Case
from lpvkit.common.labels import Values
from lpvkit.result import Result
from lpvkit.solvers.general.editing import Editable
from lpvkit.solvers.general.matrices import Lines
from lpvkit.solvers.general.solving import solve_models
from lpvkit.solvers.general.validation import named_links


class Model(Editable):
    """The chance-constrained DC-OPF of a case as cvxpy objects, in MW and $/h.

    Add, replace or delete entries of `constraints`, change `cost`, and call `solve`. Whatever you
    change, the LMP and the LPV are the slopes of the cost, or a note says that it has a kink, or
    the solve raises.

    - Write a rule about load or σ with `load` and `sigma`. A number is a constant, and has no
      price. So a rule on fixed samples of the deviations, as in CVaR, adds nothing to the LPV.
    - Call `.to_numpy()` on a table's column before you compare it with a variable.
    - Declare another kind of reserve with `add_reserve`, so that it is priced and paid.
    - A variable of yours may be integer. The prices then hold with it fixed at its best value.
    - A battery is a generator with a negative `p_min_mw`, whose output you tie to its charge.

    Args:
        case: The network, loads, σ and offers.
        **options: Any arguments of `solve`.

    Attributes:
        online: Whether each generator runs. With `commitment=True` it is a boolean variable, with
            "online_min", "online_max" and "share_online". Otherwise it is the case's column.
        output: Each generator's output, in the order of `case.generators`. Its rules are
            "output_min" and "output_max", which keep room for its reserve or margin.
        reserve: Each generator's reserve, with "reserve_min" and "reserve_max". The rule
            "reserve" makes it cover z × `response_sigma`. It is zero with `reserves=False`.
        share: Each generator's β, from 0 to 1, with "share_min", "share_max" and "share_sum".
            With `reserves=False` it is fixed, and has no rules.
        response_sigma: The σ of each generator's response to the deviations.
        flow: Each line's flow, in the order of `case.lines`, with "line_forward" and
            "line_reverse".
        flow_sigma: The σ of each flow. Limit it only from above, and only charge for it.
        overload: By line, with "line_overload_min". It is zero without `overload_cost`.
        pairs: A table of the `line` and the `outage` of each limit that `contingencies` asks for.
        outage_flow: The flow for each row of `pairs`, with "outage_forward" and "outage_reverse".
        outage_flow_sigma: The σ of each of those flows.
        outage_overload: For each row of `pairs`, with "outage_overload_min".
        load: The load before curtailment, by bus and then by resource, as in `case.sources`. The
            rule "balance" meets it in each island.
        sigma: Its σ, in the same order.
        curtailed: How far each resource's load is cut toward zero, with "curtail_min" and
            "curtail_max".
        total_sigma: S, the σ of the imbalance in each island that has a generator.
        constraints: The market's rules by name, each a constraint or a list of them. The power
            flow and the definitions of these attributes are not in it, and cannot be deleted.
        cost: What is minimised, in $/h.

    Raises:
        CaseError: An option is wrong, or the case has over 3,500 buses or 40,000 line limits,
            counting each after each outage. `solve` takes any size, unless it has `extend` or
            `commitment`.

    Example:
        >>> import lpvkit as lpv
        >>> model = lpv.Model(lpv.paper_case())
        >>> model.constraints["west"] = model.reserve[:3].sum() >= 5
        >>> round(model.solve().duals["west"], 2)
        11.0
    """

    def __init__(self, case: Case, **options: Any) -> None:
        super().__init__(case, options)
        data = self._data  # the case as arrays and sparse matrices
        self.pairs = data.pairs

        # What the market decides.
        generators = len(data.p_max)
        self.output = self._variable("output", generators)  # P_g
        self.reserve = self._variable("reserve", generators)  # A
        self.share = self._variable("share", generators)  # β
        self.curtailed = self._variable("curtailed", len(data.curtail_max))

        # What it is given. Each is a variable held at its value, so that the dual of that equality
        # prices every use of it, in a rule of yours too.
        self.load = self._define("load", data.load)  # −P_ND
        self.sigma = self._define("sigma", data.sigma)
        self.total_sigma = self._define("total_sigma", data.total_sigma)  # S = sqrt(σᵀRσ)

        self.constraints = {}
        self.online = cp.Constant(data.available)
        if self.problem.options.commitment:
            self._commitment()
        self.cost = self._offers()
        injection = self._energy()
        if self.problem.reserves:
            self._reserves()
        else:
            self._fixed_margins()
        if data.deviation.any():
            injection += self._known_deviation()
        self._output_limits()
        self._network(injection)
        self._finish()  # remembers what is built in, and then calls `extend`

    def solve(self) -> Result:
        """Clear the market as it now stands, check the answer, and price it.

        Returns:
            A `Result`, with each constraint's dual in `duals`. If anything was changed, its prices
            have the further parts `lmp_added` and `lpv_added`. To let `empirical_lpv` and the like
            solve it again, make the changes in a function, and give that as `extend`.

        Raises:
            CaseError: The model has no true prices: it is not convex, has a semidefinite or power
                cone, is unbounded, or gains from a `flow_sigma` above its true value. The message
                names the constraints.
            InfeasibleError: No dispatch meets the constraints that the message names.
            SolverError: No answer passed the checks. That may happen with a fractional power or a
                logarithm near zero, or within 1e-5 of infeasibility.
        """
        return solve_models([self], None)[0]

    def add_reserve(
        self,
        name: str,
        offer: Values | ArrayLike,
        direction: str = "both",
        *,
        regulation: bool = False,
    ) -> cp.Variable:
        """Declare another kind of reserve, a *product*. A rule of yours then says what is needed.

        It is priced in `Result.reserves`, counts in `reserve_cost`, and is paid by `settle`. Its
        own rules are "NAME_min" and "NAME_max".

        Args:
            name: Any but "reserve", which is the paper's product.
            offer: In $/h per MW: one number, one for each generator, or a dict or Series by
                generator. NaN, or a generator that is left out, means no offer.
            direction: "up" takes room below a generator's ceiling, "down" takes room above its
                floor, and "both" takes both.
            regulation: Whether AGC may use it. A replay then counts it in its direction, and
                `reserve_max_mw` caps it. Leave it False for contingency reserve.

        Returns:
            The MW of it that each generator holds, as a cvxpy variable.

        Raises:
            CaseError: An argument is wrong, or an output limit that it needs has been replaced.

        Example:
            >>> import lpvkit as lpv
            >>> model = lpv.Model(lpv.paper_case())
            >>> spinning = model.add_reserve("spinning", 4, "up")
            >>> model.constraints["largest loss"] = spinning.sum() >= 50
            >>> print(model.solve().reserves.reserve_price["spinning"].max().round(2))
            4.0
        """
        with self._declaring(name, offer, direction, regulation) as product:
            rules = self.constraints
            self.cost += np.nan_to_num(product.offer) @ product.held
            rules[f"{name}_min"] = product.held >= 0
            rules[f"{name}_max"] = product.held <= product.most  # 0 without an offer
            if regulation and self.problem.reserves:
                rules["share_max"] = self.share <= self._share_max()
            self._output_limits()
        return product.held

    def _commitment(self) -> None:
        """The market chooses who runs (unit commitment). `_output_limits` does the rest."""
        data = self._data
        rules = self.constraints
        self.online = self._variable("online", len(data.available), boolean=True)
        rules["online_max"] = self.online <= data.available
        rules["online_min"] = data.generators_in_island @ self.online >= data.has_load
        # One that is off takes no share of an imbalance. One that runs has 1 at most anyway.
        rules["share_online"] = self.share <= 2 * (self.online + data.calm)

    def _offers(self) -> cp.Expression:
        """(1, 12) The cost of energy and of reserve, and of whatever is curtailed."""
        curves = self.case.curves
        cost = curves.fixed @ self.online + curves.linear @ self.output
        cost += self._data.reserve_cost @ self.reserve

        curved = np.flatnonzero(curves.quadratic)
        if len(curved):
            cost += curves.quadratic[curved] @ cp.square(self.output[curved])
        generator, step = np.nonzero(curves.rise)  # above each step, the slope rises
        if len(step):
            start = cp.multiply(curves.at[generator, step], self.online[generator])
            cost += curves.rise[generator, step] @ cp.pos(self.output[generator] - start)
        return cost + self._data.curtail_cost @ self.curtailed

    def _energy(self) -> cp.Expression:
        """Supply meets demand in each island. Returns what is injected at each bus."""
        data = self._data
        rules = self.constraints
        served = self.load - data.toward_zero @ self.curtailed
        injection = data.generators_at_bus @ self.output - data.sources_at_bus @ served

        rules["balance"] = -data.buses_in_island @ injection == 0  # (2, 13)
        if self.curtailed.size:
            rules["curtail_min"] = self.curtailed >= 0
            rules["curtail_max"] = self.curtailed <= data.curtail_max
        return injection

    def _reserves(self) -> None:
        """The market chooses the shares, and buys reserve to back them."""
        data = self._data
        rules = self.constraints
        z = self.problem.z_reserve
        response = cp.multiply(data.imbalance_sigma, self.share)  # (9), as a σ: β S
        self.response_sigma = self._define("response_sigma", response)

        rules["share_min"] = self.share >= 0  # (5)
        rules["share_max"] = self.share <= self._share_max()  # 0 without an offer of reserve
        rules["share_sum"] = data.share_sum == data.generators_in_island @ self.share  # (6)
        rules["reserve"] = z * self.response_sigma <= self.reserve  # (7, 23)
        rules["reserve_min"] = self.reserve >= 0
        rules["reserve_max"] = self.reserve <= data.reserve_max

    def _fixed_margins(self) -> None:
        """(18) Without reserves the shares are fixed, and so are the margins."""
        self.response_sigma = self._define("response_sigma", self._data.fixed_response_sigma)
        self._definitions["share"] = self.share == self._data.fixed_share
        self._definitions["reserve"] = self.reserve == 0

    def _known_deviation(self) -> cp.Expression:
        """(7, 9) One known deviation takes the place of σ. Returns how it moves the injections."""
        data = self._data
        response = cp.multiply(data.imbalance, self.share)
        size = cp.multiply(np.abs(data.imbalance), self.share)
        self.constraints["reserve"] = size <= self.reserve
        return data.generators_at_bus @ response - data.sources_at_bus @ data.deviation

    def _output_limits(self) -> None:
        """Each generator that runs keeps room for its reserves, or else for its fixed margin."""
        rules = self.constraints
        up = down = self.reserve
        if not self.problem.reserves:
            up = down = self.problem.z_reserve * self.response_sigma
        for product in self._products:
            if product.direction in ("up", "both"):
                up = up + product.held
            if product.direction in ("down", "both"):
                down = down + product.held

        floor = cp.multiply(self._data.p_min, self.online)
        ceiling = cp.multiply(self._data.p_max, self.online)
        rules["output_min"] = self.output - down >= floor  # (3, 14, 28)
        rules["output_max"] = self.output + up <= ceiling  # (4, 15, 29)

    def _network(self, injection: cp.Expression) -> None:
        """Each line keeps room for its own deviations, as it stands and after each outage."""
        data = self._data
        self.flow = self._transfer("flow", injection) + data.shift_flow  # (10, 17)
        # H β: the flow on each line for each MW by which the generators respond.
        pickup = self._transfer("pickup", data.generators_at_bus @ self.share)
        self.flow_sigma = self._flow_sigma("line", data.lines, pickup)
        self.overload = self._limit("line", data.lines, self.flow, self.flow_sigma)

        # When a line is lost, each other line takes over a fixed part of what it carried.
        outages = data.outages
        self.outage_flow = outages.after @ self.flow
        self.outage_flow_sigma = self._flow_sigma("outage", outages, outages.after @ pickup)
        self.outage_overload = self._limit(
            "outage", outages, self.outage_flow, self.outage_flow_sigma
        )

    def _flow_sigma(self, name: str, lines: Lines, pickup: cp.Expression) -> cp.Expression:
        """(24) s, the σ of each flow.

        A deviation at bus i moves the flow by g_i = H_i − H β per MW, so s² = (g∘σ)ᵀ R (g∘σ). That
        is a parabola in the one number H β: s² = S² (H β − centre)² + floor².
        """
        if not len(lines.line):
            return cp.Constant(np.zeros(0))
        if not self._data.shares_matter:
            return self._define(f"{name}_sigma", lines.sigma(self._data.fixed_pickup))
        sigma = self._variable(f"{name}_sigma", len(lines.line))
        swing = cp.multiply(lines.total_sigma, pickup - lines.centre)
        # s ≥ sqrt(swing² + floor²) is a cone. It is tight wherever s costs anything.
        self._definitions[f"{name}_sigma"] = cp.SOC(sigma, cp.vstack([swing, lines.floor]))
        return sigma

    def _limit(
        self, name: str, lines: Lines, flow: cp.Expression, sigma: cp.Expression
    ) -> cp.Expression:
        """(8, 16, 24, 30) A flow and its margin fit the limit both ways. Returns the overloads."""
        rules = self.constraints
        overload = cp.Constant(np.zeros(len(lines.line)))
        if not len(lines.line):
            return overload
        if self.problem.overload_cost:
            overload = self._variable(f"{name}_overload", len(lines.line))
            rules[f"{name}_overload_min"] = overload >= 0
            self.cost += self.problem.overload_cost * lines.count @ overload

        margin = self.problem.z_line * sigma
        rules[f"{name}_forward"] = flow + margin - overload <= lines.limit
        rules[f"{name}_reverse"] = -flow + margin - overload <= lines.limit
        return overload

    def _transfer(self, name: str, injection: cp.Expression) -> cp.Expression:
        """H · injection. H, the paper's Γ, is dense, so this goes by way of the voltage angles."""
        susceptance, at_node, angle_to_flow = self._data.power_flow
        angle = self._variable(f"{name}_angle", susceptance.shape[1])
        self._definitions[f"{name}_angle"] = susceptance @ angle == at_node @ injection
        return angle_to_flow @ angle

    def _define(self, name: str, value: Any) -> cp.Variable:
        """A variable that equals a value. This is no rule of the market, and cannot be deleted."""
        variable = self._variable(name, value.size)
        if not isinstance(value, cp.Expression):
            value = cp.Constant(value)
        self._definitions[name] = value == variable  # this way round, its dual is ∂cost/∂value
        return variable


def solve_together(
    models: Iterable[Model],
    constraints: Iterable[cp.Constraint] | Mapping[Hashable, cp.Constraint] = (),
) -> list[Result]:
    """Clear several models, such as the hours of a day, at the least cost in all.

    Args:
        models: Each from `Model`. Together they may have 40,000 line limits.
        constraints: What links them, such as ramps, or minimum run times on `online`. Give a dict
            by name, or a list, whose duals are named "link 0", "link 1" and so on.

    Returns:
        A `Result` for each model. It has its own model's cost, and its prices are slopes of the
        sum. It cannot be solved again alone, as by `empirical_lpv`.

    Raises:
        CaseError: As for `Model.solve`, or a model is given twice.
        InfeasibleError: No dispatch meets the constraints that the message names.
        SolverError: No answer passed the checks.

    Example:
        >>> import lpvkit as lpv
        >>> case = lpv.paper_case()
        >>> windy, calm = lpv.Model(case.with_load({14: -100})), lpv.Model(case)
        >>> step = calm.output - windy.output
        >>> hours = lpv.solve_together([windy, calm], {"ramp": [step <= 20, step >= -20]})
        >>> [round(float(hour.prices.lpv[1]), 2) for hour in hours]
        [6.11, 44.64]
    """
    return solve_models(models, named_links(constraints))
