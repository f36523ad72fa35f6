"""From a solver's answer to the optimum at full precision, and to whether it is the only one.

An interior-point solver leaves the duals z of curved cones right only to about the square root of
its gap. So Newton's method follows, on the conditions of optimality

    Px + c + Aᵀz = 0,    z = the point of the dual cones nearest to z − s.

The second holds exactly when s and z are both feasible and leave no gap. The residual is therefore
the check of the answer as well, and the null space of the Jacobian holds the other optima.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lpvkit.common import progress
from lpvkit.common.arrays import Floats, Ints, sums
from lpvkit.solvers.general.standard_form import PrimalDual, StandardForm

RESIDUAL = 1e-10  # demanded of the answer, in units that make the typical bound and cost one
DAMPING = 1e-11  # keeps the system regular where the optimum is not unique
STEPS = 20


class Linearised(NamedTuple):
    """The conditions of optimality at one point."""

    x: Floats
    z: Floats
    binding: Ints  # the other rows are taken as slack, with z = 0
    residual: Floats
    error: float
    jacobian: Any  # its factors

    def split(self, direction: Floats) -> tuple[Floats, Floats]:
        """A vector of the Jacobian's size, as a change in x and a change in z."""
        count = len(self.x)
        return direction[:count], sums(self.binding, direction[count:], len(self.z))


def polish(form: StandardForm, x: Floats, z: Floats) -> tuple[PrimalDual, PrimalDual] | None:
    """The optimum, and another that differs from it wherever one can. None if it is not reached."""
    turn, back = rounding(form, x)
    ratios = exponential_ratios(form, x)
    best = _iterate(form, sp.csr_array(turn @ form.a), turn @ form.b, x, back.T @ z)
    if best is None or best.error > RESIDUAL:
        return None
    # An exponential cone's slope is off by the square of how far the answer has moved along it.
    s = _exponentials(form, best.x)
    if (np.abs(s[0] - ratios * s[1]) > 1e-4 * s[1]).any():
        return None

    # Inverse iteration shrinks every direction but those in which the Jacobian is singular.
    free = np.random.default_rng(0).uniform(1, 2, len(best.residual))
    for _ in range(4):
        free = DAMPING * best.jacobian.solve(free)
    free_x, free_z = best.split(free)
    free_z *= max(np.abs(best.z).max(), 1)

    x = np.where(np.abs(best.x) > 1e-12, best.x, 0.0)
    z = np.where(np.abs(best.z) > 1e-12, best.z, 0.0)
    return PrimalDual(x, turn.T @ z), PrimalDual(x + 1e-3 * free_x, turn.T @ (z + 1e-3 * free_z))


def _iterate(
    form: StandardForm, a: sp.csr_array, b: Floats, x: Floats, z: Floats
) -> Linearised | None:
    """The best point that Newton's method meets."""
    best = None
    least = np.inf
    for _ in range(STEPS):
        progress.report("refining the answer")
        s = b - a @ x
        here = _linearise(form, a, x, z, s)
        stalled = here.error > least / 4
        if here.error < least:
            best = here
            least = here.error
        diverged = not here.error < 1e9
        if least < 1e-13 or (stalled and least < RESIDUAL) or diverged:
            break

        step = here.jacobian.solve(-here.residual)
        dx, dz = here.split(step)
        length = 1.0
        # Just beside a kink, a row too many or too few is taken to bind, and the step is vast.
        if np.abs(step).max() > 1e4 * np.abs(here.residual).max():
            length = _first_change(form, here.z - s, dz + a @ dx)
        x = x + length * dx
        z = here.z + length * dz
    return best


def _linearise(form: StandardForm, a: sp.csr_array, x: Floats, z: Floats, s: Floats) -> Linearised:
    projection = _projection(form, z - s)
    weight = projection.diagonal()
    binding = np.flatnonzero(weight)
    z = np.where(weight > 0, z, 0.0)
    projection = projection[binding][:, binding]
    rows = a[binding]

    gradient = form.p @ x + form.c + a.T @ z
    miss = (projection @ z[binding] - z[binding]) - projection @ s[binding]
    residual = np.concatenate([gradient, miss])

    # A sum of large terms rounds more, so it is allowed a larger residual.
    curved = binding >= form.equalities + form.inequalities
    gradient_terms = abs(a.T) @ np.abs(z)
    miss_terms = abs(rows) @ np.abs(x) + np.where(curved, np.abs(z[binding]), 0.0)
    terms = np.concatenate([gradient_terms, miss_terms])
    height, radius, _ = polar(form, s)
    slack = weight[form.equalities + form.head] == 0
    outside = (radius - height)[slack].max(initial=0)
    error = np.abs(residual / (1 + 1e-3 * terms)).max(initial=outside)

    by_x = form.p + DAMPING * sp.eye_array(len(x))
    by_z = (1 - DAMPING) * projection - sp.eye_array(len(binding))
    jacobian = sp.block_array([[by_x, rows.T], [projection @ rows, by_z]], format="csc")
    return Linearised(x, z, binding, residual, error, splu(jacobian))


def polar(form: StandardForm, v: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cone's first entry, the length of the others, and those others by row."""
    tail = v[form.equalities :].copy()
    height = tail[form.head]
    tail[form.head] = 0.0
    radius = np.sqrt(sums(form.cone, tail**2, len(height)))
    return height, radius, tail


def _first_change(form: StandardForm, v: Floats, step: Floats) -> float:
    """The part of a step in z − s that just makes one more cone bind, or one fewer."""

    def state(length: float) -> Floats:
        """For each cone: 1 inside it, −1 inside its opposite, and 0 between the two."""
        height, radius, _ = polar(form, v + length * step)
        return np.where(np.abs(height) >= radius, np.sign(height), 0.0)

    start = state(0.0)
    if np.array_equal(state(1.0), start):
        return 1.0
    low = 0.0
    high = 1.0
    for _ in range(50):
        middle = (low + high) / 2
        if np.array_equal(state(middle), start):
            low = middle
        else:
            high = middle
    return min(high * (1 + 1e-9), 1.0)


def _projection(form: StandardForm, v: Floats) -> sp.csr_array:
    """The matrix that takes v to the nearest point of the dual cones, and is its derivative."""
    cone = form.cone
    height, radius, tail = polar(form, v)
    on_side = np.abs(height) < radius  # nearest to the cone's side, and not its inside or its tip
    ratio = np.where(height > 0, 1.0, -1.0)
    ratio[on_side] = height[on_side] / radius[on_side]
    weight = (1 + ratio) / 2
    matrix = sp.diags_array(np.concatenate([np.ones(form.equalities), weight[cone]]), format="csr")

    # There it keeps the ray through the nearest point whole, and takes the opposite ray to zero.
    rows = np.flatnonzero(on_side[cone])
    places = (form.equalities + rows, cone[rows])
    for sign, factor in ((1, 1 - weight), (-1, -weight)):
        ray = sign * tail / np.where(on_side, radius, 1.0)[cone]
        ray[form.head] = 1.0
        rays = sp.csr_array((ray[rows], places), (len(v), len(form.head)))
        matrix += rays @ sp.diags_array(factor / 2) @ rays.T
    return matrix


def rounding(form: StandardForm, x: Floats) -> tuple[sp.csr_array, sp.csr_array]:
    """A map of the rows, and its inverse, that makes every cone second-order and round at x.

    With r = s₀/s₁ at x and u = s₀ − r s₁, the exponential cone s₁ exp(s₀/s₁) ≤ s₂ agrees to
    second order with u² ≤ 2 s₁ w, where w = s₂ exp(−r) − s₁ − u.
    """
    angle = _stretches(form, x)
    along = np.cosh(angle + np.roll(angle, 1))
    across = np.sinh(angle[:-1])
    turn = [sp.diags_array([across, along, across], offsets=(-1, 0, 1))]
    back = [sp.diags_array([-across, along, -across], offsets=(-1, 0, 1))]
    for r in exponential_ratios(form, x):
        s1 = np.array([0.0, 1, 0])
        u = np.array([1.0, -r, 0])
        w = np.array([0, 0, np.exp(-r)]) - s1 - u
        turn.append(np.array([s1 + w, s1 - w, np.sqrt(2) * u]))
        back.append(np.linalg.inv(turn[-1]))
    return sp.block_diag(turn, "csr"), sp.block_diag(back, "csr")


def _stretches(form: StandardForm, x: Floats) -> Floats:
    """By row, the hyperbolic angle through which to turn it and the next.

    cvxpy writes u² ≤ v w as ‖(v − w, 2u)‖ ≤ v + w. For a square in MW, v is 1 and w a million,
    and the digits cancel. So v and w are scaled to be alike, which leaves the cone as it is.
    """
    heads = form.equalities + form.head[form.inequalities :][: len(form.cone_sizes)]
    heads = heads[np.array(form.cone_sizes, dtype=int) > 1]
    difference = abs(form.a[heads]) - abs(form.a[heads + 1])
    squares = heads[abs(difference).sum(axis=1) == 0]

    s = form.b - form.a @ x
    v = np.abs(s[squares] + s[squares + 1])
    w = np.abs(s[squares] - s[squares + 1])
    usable = (np.minimum(v, w) > 1e-11) & (np.maximum(v, w) > 1e-3)
    angle = np.zeros(len(s) - 3 * form.exponentials)
    angle[squares[usable]] = np.log(w[usable] / v[usable]).clip(-24, 24) / 2
    return angle


def exponential_ratios(form: StandardForm, x: Floats) -> Floats:
    """s₀/s₁ in each exponential cone, or less if x lies outside it."""
    s = _exponentials(form, x)
    s1, s2 = s[1:].clip(min=1e-100)
    return np.minimum(s[0] / s1, np.log(s2 / s1)).clip(-20, 20)


def _exponentials(form: StandardForm, x: Floats) -> Floats:
    """s₀, s₁ and s₂ of each exponential cone."""
    first = len(form.b) - 3 * form.exponentials
    return (form.b[first:] - form.a[first:] @ x).reshape(-1, 3).T
