"""Tangent planes that stand in for the cones and the squares of a standard form, in HiGHS."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lpvkit.common.arrays import Flags, Floats
from lpvkit.solvers.general.matrices import membership
from lpvkit.solvers.general.newton import exponential_ratios, polar
from lpvkit.solvers.general.standard_form import StandardForm

BROKEN = 1e-9  # in units that make the typical bound one

Rows = tuple[sp.csr_array, Floats]  # a matrix and the most that its product may be


class Cuts:
    """Each method gives rows on x and then on the squares, that every feasible point meets.

    The cost ½ xᵀPx falls into blocks, most of one variable. Each block's value is a further
    variable, a *square*, which lies above its tangents.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        _, block = connected_components(form.p, directed=False)
        curved = form.p.diagonal() != 0
        used, block[curved] = np.unique(block[curved], return_inverse=True)
        self.squares = len(used)
        self._blocks = membership(np.where(curved, block, -1), self.squares)
        self._second_order = np.zeros(len(form.head), dtype=bool)
        self._second_order[form.inequalities :][: len(form.cone_sizes)] = True

    def square_values(self, x: Floats) -> Floats:
        """The cost of each block at x."""
        return self._blocks @ (x * (self.form.p @ x)) / 2

    def under_squares(self, x: Floats) -> Rows:
        """The tangent to each square at x."""
        slopes = self._blocks @ sp.diags_array(self.form.p @ x)
        return sp.hstack([slopes, -sp.eye_array(self.squares)], "csr"), self.square_values(x)

    def touching(self, x: Floats, only_broken: bool = False) -> Rows:
        """The tangent to each second-order cone that is nearest to x."""
        height, radius, tail = polar(self.form, self.form.b - self.form.a @ x)
        wanted = self._second_order.copy()
        if only_broken:
            wanted &= radius > height + BROKEN
        return self._tangents(-tail, radius, wanted)

    def priced(self, z: Floats) -> Rows:
        """The tangents that carry some duals. They give a linear program the same optimum."""
        height, radius, tail = polar(self.form, z)
        wanted = self._second_order & (height > BROKEN * np.abs(z).max())
        return self._tangents(tail, radius, wanted)

    def exponential(self, x: Floats) -> Rows:
        """With r = s₀/s₁ at x, the tangent s₀ + (1 − r) s₁ ≤ s₂ exp(−r) to each such cone."""
        form = self.form
        r = exponential_ratios(form, x)
        normal = np.zeros(len(form.b) - form.equalities)
        normal[len(normal) - 3 * len(r) :] = np.ravel([-np.ones(len(r)), r - 1, np.exp(-r)], "F")
        wanted = np.arange(len(form.head)) >= len(form.head) - len(r)
        return self._rows(normal, wanted)

    def _tangents(self, tail: Floats, radius: Floats, wanted: Flags) -> Rows:
        normal = tail / np.where(radius > 0, radius, 1.0)[self.form.cone]
        normal[self.form.head] = 1.0
        return self._rows(normal, wanted)

    def _rows(self, normal: Floats, wanted: Flags) -> Rows:
        """normal · (b − A x) ≥ 0, for each of some cones."""
        form = self.form
        weights = membership(form.cone, len(form.head))[wanted] @ sp.diags_array(normal)
        matrix = weights @ form.a[form.equalities :]
        no_squares = sp.csr_array((matrix.shape[0], self.squares))
        return sp.hstack([matrix, no_squares], "csr"), weights @ form.b[form.equalities :]
