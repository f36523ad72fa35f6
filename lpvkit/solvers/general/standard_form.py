"""A cvxpy problem in standard form: minimise ½ xᵀPx + cᵀx such that s = b − Ax lies in some cones.

It is scaled here, since in MW and dollars the solvers fail on large cases. This is the only module
that relies on how cvxpy lays a problem out.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from lpvkit.common.arrays import Flags, Floats, Ints

NO_LIMIT = 1e20


class PrimalDual(NamedTuple):
    """The variables and the duals of a `StandardForm`."""

    x: Floats
    z: Floats


class _Relaxing(CLARABEL):
    """Makes cvxpy lay out integer variables as if they were continuous."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "RELAXING"


class StandardForm:
    """Its rows are equalities, then inequalities, second-order cones and exponential cones.

    An inequality counts as a second-order cone of one row. Integer variables count as continuous.
    If the problem holds them at their values, say `held`: limits on them alone are then left out.

    Attributes:
        p, c, a, b: The scaled problem.
        equalities, inequalities, exponentials: How many of each it has.
        cone_sizes: The rows of each second-order cone.
        cone: For each row after the equalities, the number of its cone.
        head: For each cone, its first row, counted from the end of the equalities.
        x_unit, money: What one of each variable, and of the cost, is in the model's units.
    """

    def __init__(self, problem: cp.Problem, solver: str, held: bool = False) -> None:
        self.problem = problem
        self.solver = solver
        data, self._chain, self._inverse = problem.get_problem_data(
            _Relaxing() if problem.is_mixed_integer() else cp.CLARABEL,
            ignore_dpp=True,
            solver_opts={"use_quad_obj": solver != "ECOS"},
        )
        self._layout = data[cp.settings.PARAM_PROB]
        dims = data["dims"]
        c = data["c"]

        # A limit that is infinite is left out.
        self._kept = np.ones(len(data["b"]), dtype=bool)
        bounds = slice(dims.zero, dims.zero + dims.nonneg)
        self._kept[bounds] = data["b"][bounds] < NO_LIMIT
        a = sp.csr_array(data["A"])
        if held:
            continuous = np.ones(len(c))
            continuous[self.integers()[0]] = 0.0
            self._kept[bounds] &= (abs(a) @ continuous > 0)[bounds]
        a = a[self._kept]
        a.eliminate_zeros()
        b = data["b"][self._kept]

        self.equalities = dims.zero
        self.inequalities = int(self._kept[bounds].sum())
        self.cone_sizes = list(dims.soc)
        self.exponentials = dims.exp
        sizes = np.array([1] * self.inequalities + self.cone_sizes + [3] * self.exponentials, int)
        if self.equalities + sizes.sum() < len(b):
            raise NotImplementedError("a semidefinite or power cone")
        if not all(np.isfinite(values).all() for values in (a.data, b, c)):
            raise NotImplementedError("an infinite number that is not a missing limit")
        self.cone = np.repeat(np.arange(len(sizes)), sizes)
        self.head = np.cumsum(sizes) - sizes
        self._scale(sp.csr_array(data.get("P", (len(c), len(c)))), c, a, b)

    @property
    def group(self) -> Ints:
        """For each row, a number that only the rows of one cone share."""
        return np.concatenate([np.arange(self.equalities), self.equalities + self.cone])

    @property
    def cones(self) -> dict[str, Any]:
        """The kinds of its rows, as `backends.run_clarabel` takes them."""
        return {
            "z": self.equalities,
            "l": self.inequalities,
            "q": self.cone_sizes,
            "e": self.exponentials,
        }

    def _scale(self, p: sp.csr_array, c: Floats, a: sp.csr_array, b: Floats) -> None:
        """Choose units that make the typical entry of A, the typical bound and cost all one."""
        rows, columns = self._equilibrate(a)
        power = _typical(rows * b)
        bounds = slice(self.equalities, self.equalities + self.inequalities)
        too_far = np.abs(rows * b)[bounds] / power / 100  # such as 1e7 in place of no limit
        rows[bounds] /= np.maximum(too_far, 1.0)
        self.x_unit = columns * power
        self._s_unit = power / rows

        unit = sp.diags_array(self.x_unit)
        p = unit @ p @ unit
        self.money = _typical(np.abs(c * self.x_unit) + p.diagonal())
        self.p = sp.csr_array(p / self.money)
        self.c = c * self.x_unit / self.money
        self.a = sp.csr_array(sp.diags_array(1 / self._s_unit) @ a @ unit)
        self.b = b / self._s_unit

    def _equilibrate(self, a: sp.csr_array) -> tuple[Floats, Floats]:
        """Factors that bring the largest entry of each row and column near one (Ruiz)."""
        entries = sp.coo_array(abs(a))
        rows = np.ones(a.shape[0])
        columns = np.ones(a.shape[1])
        group = self.group  # a cone scales as a whole
        for _ in range(6):
            size = entries.data * rows[entries.row] * columns[entries.col]
            across = np.zeros(len(rows))
            down = np.zeros(len(columns))
            np.maximum.at(across, group[entries.row], size)
            np.maximum.at(down, entries.col, size)
            rows /= np.sqrt(np.where(across > 0, across, 1.0))[group]
            columns /= np.sqrt(np.where(down > 0, down, 1.0))
        return rows, columns

    def show(self, x: Floats, z: Floats) -> None:
        """Give the problem's variables and constraints these values and duals."""
        duals = np.zeros(len(self._kept))
        duals[self._kept] = z * self.money / self._s_unit
        answer = SimpleNamespace(
            x=x * self.x_unit, z=duals, status="Solved", obj_val=0.0, solve_time=0.0, iterations=0
        )
        with np.errstate(all="ignore"):
            self.problem.unpack_results(answer, self._chain, self._inverse)

    def columns(self) -> dict[int, slice]:
        """The columns of each variable of the problem, by its id. The others are cvxpy's own."""
        renamed = self._chain.compose_var_id_map()
        found = {}
        for variable in self.problem.variables():
            new_id, *_ = renamed.get(variable.id, [variable.id])  # a complex one has a second
            first = self._layout.var_id_to_col.get(new_id)
            if first is None:
                found[variable.id] = slice(0, 0)
            else:
                found[variable.id] = slice(first, first + self._layout.id_to_var[new_id].size)
        return found

    def integers(self) -> tuple[Ints, Flags]:
        """The columns that must be whole numbers, and which of those must be 0 or 1."""
        columns = self.columns()
        whole: list[int] = []
        boolean: list[bool] = []
        for variable in self.problem.variables():
            elements = integer_elements(variable)
            whole += list(columns[variable.id].start + elements)
            boolean += list(np.isin(elements, boolean_elements(variable)))
        return np.array(whole, dtype=np.intp), np.array(boolean, dtype=bool)

    def rows(self) -> dict[int, Ints]:
        """The rows of each constraint of the problem, by its id. The others are cvxpy's own.

        This shows each row's number as its dual and reads it back, so `show` must follow.
        """
        numbers = 1.0 + np.arange(len(self.b))
        self.show(np.zeros(len(self.c)), numbers * self._s_unit / self.money)
        found = {}
        for constraint in self.problem.constraints:
            duals = [dual.value for dual in constraint.dual_variables if dual.value is not None]
            parts = [np.ravel(part(dual)) for dual in duals for part in (np.real, np.imag)]
            read = np.abs(np.concatenate([np.zeros(0), *parts])).round().astype(np.intp)
            found[constraint.id] = read[read > 0] - 1
        return found


def boolean_elements(variable: cp.Variable) -> Ints:
    """Where a variable must be 0 or 1, counted column by column."""
    return _flat(variable, variable.boolean_idx)


def integer_elements(variable: cp.Variable) -> Ints:
    """Where a variable must be a whole number, its boolean elements included."""
    return np.union1d(boolean_elements(variable), _flat(variable, variable.integer_idx))


def _flat(variable: cp.Variable, index: Any) -> Ints:
    if not len(index):
        return np.zeros(0, dtype=np.intp)
    return np.ravel(np.ravel_multi_index(index, variable.shape or (1,), order="F"))


def _typical(values: Floats) -> float:
    """The median size, leaving out zeros and what is only rounding."""
    sizes = np.abs(values[values != 0])
    if not sizes.size:
        return 1.0
    return float(np.median(sizes[sizes > 1e-9 * np.median(sizes)]))
