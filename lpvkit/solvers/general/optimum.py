"""Running a solver on a standard form. No answer is trusted until `newton` has checked it."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpvkit.common.arrays import Floats
from lpvkit.errors import SolverError
from lpvkit.solvers.backends import Answer, run_clarabel, run_ecos
from lpvkit.solvers.general.newton import RESIDUAL, polish, rounding
from lpvkit.solvers.general.standard_form import PrimalDual, StandardForm

TOLERANCE = 1e-12  # asked of the solver
RIDGES = (1e-8, 7e-8, 3e-7, 2e-8, 1e-7, 4e-8)  # Clarabel's regularisation, in each round
SECONDS = 60.0  # for one run of Clarabel, and after which no further round begins
SETTINGS = {
    "time_limit": SECONDS,
    # At its defaults, Clarabel loses precision on large grids and gives up on exponential cones.
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_abstol": 1e-15,
    "iterative_refinement_stop_ratio": 1.5,
    "min_terminate_step_length": 1e-9,
    "min_switch_step_length": 1e-3,
}


class Infeasible(SolverError):
    """The solver finds nothing feasible. The argument is the duals that prove it."""


class Unbounded(SolverError):
    """The solver finds no least cost. The argument is a direction in which it falls."""


def find_optimum(form: StandardForm) -> tuple[PrimalDual, PrimalDual]:
    """The optimum, and another that differs from it wherever one can."""
    deadline = time.monotonic() + SECONDS
    x, z, status = _run(form, form.a, form.b, form.cones, RIDGES[0])
    if "infeasible" in status.lower() or "unbounded" in status.lower():
        raise Infeasible(z) if "primal" in status.lower() else Unbounded(x)

    ridges = list(RIDGES[1:])
    while np.isfinite(x).all() and np.isfinite(z).all():
        optima = polish(form, x, z)
        if optima:
            return optima
        turn, _ = rounding(form, x)  # a rough answer shows how the cones should be scaled
        would_repeat = form.solver == "ECOS" and turn.count_nonzero() == len(z)
        if would_repeat or not ridges or time.monotonic() > deadline:
            break
        cones = form.cones | {"q": form.cone_sizes + [3] * form.exponentials, "e": 0}
        x, z, status = _run(form, turn @ form.a, turn @ form.b, cones, ridges.pop(0))
        z = turn.T @ z
    raise SolverError(f"it stopped short of the optimum, with the status '{status}'")


def find_conflict(form: StandardForm) -> Floats | None:
    """Duals that prove that nothing is feasible, on few constraints; None if none are found.

    Every inequality is eased by one amount, as small as can be. The solver's own proof of
    infeasibility has duals on nearly all constraints.
    """
    ease = np.zeros((len(form.b), 1))
    ease[form.equalities : form.equalities + form.inequalities] = -1.0
    a = sp.hstack([form.a, ease], "csr")
    c = np.append(np.zeros(len(form.c)), 1.0)
    no_squares = sp.csr_array((len(c), len(c)))
    _, z, _ = _clarabel(no_squares, c, a, form.b, form.cones, RIDGES[0])
    if -form.b @ z > 1e4 * np.abs(form.a.T @ z).max() + RESIDUAL:
        return z
    return None


def _run(form: StandardForm, a: Any, b: Floats, cones: dict[str, Any], ridge: float) -> Answer:
    if form.solver == "ECOS":  # P is zero, since cvxpy has been told to write squares as cones
        return run_ecos(form.c, a, b, cones, TOLERANCE)
    return _clarabel(form.p, form.c, a, b, cones, ridge)


def _clarabel(p: Any, c: Floats, a: Any, b: Floats, cones: dict[str, Any], ridge: float) -> Answer:
    settings = SETTINGS | {"static_regularization_constant": ridge}
    return run_clarabel(sp.triu(p, format="csc"), c, a.tocsc(), b, cones, TOLERANCE, **settings)
