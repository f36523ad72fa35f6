"""Choosing who runs, and any integers of the user's, so that the rest can be solved and priced."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from lpvkit.common.arrays import Floats, Ints
from lpvkit.common.display import number
from lpvkit.errors import CaseError, named
from lpvkit.solvers.general.editing import Editable
from lpvkit.solvers.general.integers import Search
from lpvkit.solvers.general.standard_form import StandardForm, boolean_elements, integer_elements
from lpvkit.solvers.general.values import residual, value_of

COMMITMENT_FIXED = (
    "The prices hold with the commitment fixed. They are those of the generators that run, and "
    "charge nobody for keeping one on; settle(make_whole=True) covers the losses."
)
INTEGERS_FIXED = "The prices hold with your integer variables fixed at their best values."


class Choice(NamedTuple):
    """A value for each integer variable of a problem."""

    values: tuple[Floats, ...]
    notes: tuple[str, ...] = ()


def integer_variables(problem: cp.Problem) -> list[cp.Variable]:
    """The variables that have an integer or boolean element."""
    return [variable for variable in problem.variables() if len(integer_elements(variable))]


def relaxed(problem: cp.Problem) -> cp.Problem:
    """The problem with its booleans bounded, as they must be when they count as continuous."""
    bounds = []
    for variable in integer_variables(problem):
        elements = boolean_elements(variable)
        if len(elements):
            boolean = cp.vec(variable, "F")[elements]
            bounds += [boolean >= 0, boolean <= 1]
    return cp.Problem(problem.objective, problem.constraints + bounds)


def choose(form: StandardForm, models: list[Editable]) -> Choice:
    """The best choice. The problem's variables are left at a dispatch that goes with it."""
    found = Search(form).run()
    form.show(found.x, np.zeros(len(form.b)))
    variables = integer_variables(form.problem)
    for variable in variables:
        flat = np.ravel(variable.value, "F").astype(float)
        whole = integer_elements(variable)
        flat[whole] = flat[whole].round() + 0.0
        variable.save_value(flat.reshape(variable.shape, order="F"))
    committing = [model for model in models if model.problem.options.commitment]
    for model in committing:
        _require_bounded(model)
    _keep_free_units_on(form.problem, committing)

    values = tuple(np.array(variable.value) for variable in variables)
    if not found.gap:
        return Choice(values)
    return Choice(values, (_gap_note(found.gap, float(value_of(form.problem.objective.expr))),))


def held_at(problem: cp.Problem, choice: Choice) -> cp.Problem:
    """The problem with each integer held at its chosen value."""
    held = []
    for variable, chosen in zip(integer_variables(problem), choice.values, strict=True):
        whole = integer_elements(variable)
        held.append(cp.vec(variable, "F")[whole] == np.ravel(chosen, "F")[whole])
    return cp.Problem(problem.objective, problem.constraints + held)


def fixed_notes(problem: cp.Problem) -> list[str]:
    """What to know about the prices of a problem that has integer variables."""
    is_ours = [hasattr(variable, "of_a_model") for variable in integer_variables(problem)]
    return [COMMITMENT_FIXED if ours else INTEGERS_FIXED for ours in dict.fromkeys(is_ours)]


def _gap_note(gap: float, cost: float) -> str:
    size = "unknown"
    if np.isfinite(gap):
        size = f"{number(gap)} $/h, or {100 * gap / (abs(cost) or 1.0):.2g} % of the cost"
    return (
        "The search stopped short, so another commitment may cost less, and have other prices. "
        f"The gap is {size}."
    )


def _require_bounded(model: Editable) -> None:
    """Refuse an optimum that only the stand-in for a missing output limit holds in place."""
    far = model._data.clipped & (np.abs(model.output.value) > 0.9 * model._data.far)
    if far.any():
        generators = named("generator", model.case.tables["generator"].labels[far])
        raise CaseError(
            f"The output of {generators} is too large to be switched on and off without a limit. "
            "Set p_min_mw and p_max_mw with with_generators."
        )


def _keep_free_units_on(problem: cp.Problem, models: list[Editable]) -> None:
    """A generator that costs nothing to keep on is on, so that it can set a price."""
    idle = {}
    for model in models:
        data = model._data
        free = model.case.curves.cost(np.zeros(len(data.p_min))) <= 1e-9
        can_idle = model.case.online & (data.p_min <= 0) & (data.p_max >= 0)
        units = np.flatnonzero(free & can_idle & (model.online.value == 0))
        if len(units):
            idle[model.online] = units
    if not idle or _switch_on(problem, idle):
        return
    for online, units in idle.items():  # a rule or a cost of the user's keeps some off
        for unit in units:
            _switch_on(problem, {online: np.array([unit])})


def _switch_on(problem: cp.Problem, units: dict[cp.Variable, Ints]) -> bool:
    """Switch some generators on, unless that costs anything or breaks a rule."""
    ids = {online.id for online in units}
    rules = [rule for rule in problem.constraints if ids & {v.id for v in rule.variables()}]

    def burden() -> Floats:
        misses = [np.ravel(residual(rule)) for rule in rules]
        return np.concatenate([np.ravel(value_of(problem.objective.expr)), *misses])

    before = burden()
    earlier = {online: online.value for online in units}
    for online, chosen in units.items():
        running = online.value.copy()
        running[chosen] = 1.0
        online.save_value(running)
    if (burden() <= before + 1e-6).all():
        return True
    for online, running in earlier.items():
        online.save_value(running)
    return False
