"""An answer in the model's own units: whether it holds, and which of equal optima is shown."""

from typing import Any

import cvxpy as cp
import numpy as np

from lpvkit.errors import SolverError, listing, megawatts
from lpvkit.problem import Problem
from lpvkit.solvers.general.diagnosis import gaining
from lpvkit.solvers.general.editing import Editable, Entry, line_groups
from lpvkit.solvers.general.optimum import find_optimum
from lpvkit.solvers.general.own_costs import OwnCosts
from lpvkit.solvers.general.products import least_free_reserve
from lpvkit.solvers.general.standard_form import PrimalDual, StandardForm
from lpvkit.solvers.general.values import residual, value_of

FEASIBLE = 1e-7  # of the size of a constraint's terms
BALANCED = 1e-6  # of the largest output

Values = list[tuple[cp.Variable, Any]]


class Checked:
    """The optimum that a form now shows, if it meets every constraint."""

    def __init__(self, form: StandardForm, models: list[Editable], entries: list[Entry]) -> None:
        self.form = form
        self.models = models
        self.entries = entries
        self.moved = False  # whether another of several equal dispatches has been chosen
        self.least_cost = float(value_of(form.problem.objective.expr))
        broken = self._broken(entries)
        if broken:
            raise SolverError(f"The answer of {form.solver} misses {listing(broken)}.")
        for model in models:
            _require_kirchhoff(model)

    def tighten_cones(self, optimum: PrimalDual) -> None:
        """Put each flow's σ at its true value, which the cones only bound from below."""
        broken = self._try(self._true_sigmas())
        if not broken:
            return
        self.moved = True
        values = self._solve_with_true_sigmas()
        self.form.show(*optimum)
        if not values or self._try(values):
            raise gaining(broken)

    def break_ties(self, model: Editable, problem: Problem, costs: OwnCosts | None) -> None:
        """Choose as the fast engine does: capacity shares, and no free reserve beyond the need."""
        calm = model._data.imbalance_sigma == 0
        if problem.reserves and calm.any():
            share = np.where(calm, 0.0, model.share.value)
            for area in problem.areas:
                if area.shares is not None:
                    share[area.generators] = area.shares
            self.moved = True
            self._try([(model.share, share)])

        offers = costs.reserve_offer if costs else model._data.reserve_cost
        free = offers == 0
        if costs and model._products:
            least = least_free_reserve(model, costs, self.form.problem.constraints)
            self.moved |= bool(least)
            self._try(least)
        elif problem.reserves and (free & (model.reserve.value > 0)).any():
            self.moved = True
            needed = problem.z_reserve * model.response_sigma.value
            self._try([(model.reserve, np.where(free, needed, model.reserve.value))])

    def _true_sigmas(self) -> Values:
        """Each variable for the σ of flows, and its true value at the present shares."""
        return [
            (group.sigma, group.lines.sigma(model._data.pickup(model.share.value)))
            for model in self.models
            for group in line_groups(model)
        ]

    def _solve_with_true_sigmas(self) -> Values:
        """The best values at the present shares with each σ held true, if there are any.

        A variable of the user's may only have followed a σ that was free to drift.
        """
        problem = self.form.problem
        held = [model.share == model.share.value for model in self.models]
        held += [variable == value for variable, value in self._true_sigmas()]
        cones = {
            model._definitions[f"{group.name}_sigma"].id
            for model in self.models
            for group in line_groups(model)
        }
        rest = [constraint for constraint in problem.constraints if constraint.id not in cones]
        narrowed = cp.Problem(problem.objective, rest + held)
        again = StandardForm(narrowed, self.form.solver, held=problem.is_mixed_integer())
        try:
            optimum, _ = find_optimum(again)
        except SolverError:
            return []
        again.show(*optimum)
        return [(variable, variable.value) for variable in problem.variables()]

    def _try(self, values: Values) -> list[str]:
        """Give variables other values, unless that breaks something. Returns what it would."""
        before = [(variable, variable.value) for variable, _ in values]
        for variable, value in values:
            variable.save_value(value)
        changed = {variable.id for variable, _ in values}
        touched = [
            e for e in self.entries if any(v.id in changed for v in e.constraint.variables())
        ]
        broken = self._broken(touched)
        if broken:
            for variable, value in before:
                variable.save_value(value)
        return broken

    def _broken(self, entries: list[Entry]) -> list[str]:
        """Those constraints that do not hold in their own units, and the cost if it has risen."""
        broken = []
        power = max(np.abs(model.output.value).max() for model in self.models) or 1.0
        with np.errstate(all="ignore"):
            for entry in entries:
                sides = np.concatenate([np.ravel(value_of(arg)) for arg in entry.constraint.args])
                size = np.abs(sides[np.isfinite(sides)]).max(initial=1e-2 * power)
                if not np.all(residual(entry.constraint) <= FEASIBLE * size):
                    broken.append(f"the constraint {entry}")
            allowed = self.least_cost + 1e-9 * max(abs(self.least_cost), power)
            if not value_of(self.form.problem.objective.expr) <= allowed:
                broken.append("the cost")
        return broken


def _require_kirchhoff(model: Editable) -> None:
    """The flows of the solver, and those that the result will show, must add up at every bus."""
    data = model._data
    served = data.load - data.toward_zero @ model.curtailed.value
    injection = data.generators_at_bus @ model.output.value - data.sources_at_bus @ served
    power = np.abs(np.concatenate([model.output.value, served, data.shift_flow])).max() or 1.0
    for flow in (np.ravel(model.flow.value), model.case.network.flows(injection)):
        for area in model.problem.areas:
            island = area.island
            missed = np.abs(island.imbalance(injection[island.buses], flow[island.lines])).max()
            if not missed <= BALANCED * power:
                raise SolverError(
                    f"The flows miss a bus's balance by {megawatts(missed)}, so there are no "
                    "prices. Look for reactances of very different sizes, or that cancel."
                )
