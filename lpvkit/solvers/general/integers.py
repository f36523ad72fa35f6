"""The best values of the integer variables, by outer approximation (a MISOCP as a series of MILPs).

HiGHS solves the problem with tangents in place of its cones, which gives a choice and a lower bound
on the cost. Clarabel then solves the true problem with that choice fixed, which gives an upper
bound and new tangents. The search ends when the two bounds meet.
"""

import threading
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from lpvkit.common import progress
from lpvkit.common.arrays import Flags, Floats
from lpvkit.errors import InfeasibleError, SolverError
from lpvkit.solvers.backends import interruptibly, run_clarabel
from lpvkit.solvers.general.cuts import Cuts, Rows
from lpvkit.solvers.general.standard_form import StandardForm

SECONDS = 120.0  # after which the best answer so far is taken
GAP = 1e-6  # of the cost, between the two bounds at the end
ROUGH_GAP = 1e-3  # asked of HiGHS until the tangents are that close to the cones
SPREAD = (0.25, 0.5, 0.7, 0.85, 1.2, 1.5, 2.0, 3.0, 5.0)  # where the squares' first tangents touch
SETTINGS = {"output_flag": False, "threads": 1, "mip_abs_gap": 0.0}
# With few integers, HiGHS's heuristics take longer than its branching would.
FEW = 300
HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")


class NoRelaxation(SolverError):
    """The problem has no optimum even if its integer variables may take fractions."""


class Found(NamedTuple):
    """The best answer of a search."""

    x: Floats
    gap: float  # $/h by which another may be cheaper; zero if this is proven best


class Search:
    """One search. HiGHS has the form's variables, the integer ones unscaled, and the squares."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.cuts = Cuts(form)
        self.deadline = time.monotonic() + SECONDS
        self.whole, boolean = form.integers()
        self.binary = bool(boolean.all())
        self.best: Floats | None = None
        self.upper = np.inf
        self.lower = -np.inf
        self.doubt = np.inf  # the least cost that was ruled out with no proof
        self.cost_of: dict[bytes, float] = {}  # each choice so far; NaN if Clarabel could not tell

        self.unit = np.ones(len(form.c) + self.cuts.squares)
        self.unit[self.whole] = 1 / form.x_unit[self.whole]
        self.highs = self._linear_part(boolean)

    def run(self) -> Found:
        """The best answer that is found in `SECONDS`."""
        self._start_from_relaxation()
        asked = ROUGH_GAP
        while not self._closed() and time.monotonic() < self.deadline:
            progress.report(self._state())
            x, promised, finished = self._choose(asked)
            if x is None:
                break
            choice = np.round(x[self.whole] / self.unit[self.whole]) + 0.0
            repeated = choice.tobytes() in self.cost_of
            if not repeated:
                self.cost_of[choice.tobytes()] = self._evaluate(choice)
            cost = self.cost_of[choice.tobytes()]
            self._add_tangents(x, only_broken=True)

            if repeated and not np.isfinite(cost):  # it breaks a cone by less than HiGHS can see
                if not self.binary:
                    break
                self._rule_out(choice, promised if np.isnan(cost) else np.inf)
            elif repeated and finished and asked < GAP:  # what is left of the gap is rounding
                self.lower = self.upper
            elif repeated or cost - promised < ROUGH_GAP * abs(promised):
                asked = GAP / 10
        return self._found()

    def _closed(self) -> bool:
        return self.best is not None and self.upper - self.lower <= GAP * abs(self.upper)

    def _state(self) -> str:
        text = f"choosing who runs, for at most {SECONDS:.0f} s"
        if self.best is None:
            return text
        return f"{text}; the gap is {(self.upper - self.lower) * self.form.money:,.2f} $/h"

    def _found(self) -> Found:
        self.lower = min(self.lower, self.doubt)
        if self.best is not None:
            gap = 0.0 if self._closed() else (self.upper - self.lower) * self.form.money
            return Found(self.best, gap)
        if self.lower == np.inf:
            raise InfeasibleError(
                "No choice of who runs, or of your integer variables, meets the constraints, "
                "though fractions would. Look at p_min_mw against the load, at the room that "
                "reserve needs, and at any rules of yours on those variables."
            )
        raise SolverError(
            f"The search found no commitment that meets the constraints, in at most {SECONDS:.0f} "
            "s. Clear fewer hours or outages together, fix some generators with the column "
            "online, or let lines be overloaded with overload_cost=."
        )

    # The true problem

    def _start_from_relaxation(self) -> None:
        x, z, status = self._continuous(None)
        if "infeasible" in status.lower() or not np.isfinite(x).all():
            raise NoRelaxation(status)
        self._add_tangents(x)
        self._add(self.cuts.priced(z))
        typical = np.where(np.abs(x) > 1e-3, x, 1.0)
        for factor in SPREAD:
            self._add(self.cuts.under_squares(factor * typical))
        self._add(self.cuts.under_squares(-typical))

    def _evaluate(self, choice: Floats) -> float:
        """The least cost with one choice: infinite if it has none, and NaN if that is not known."""
        x, z, status = self._continuous(choice)
        if np.isfinite(z).all():
            self._add(self.cuts.priced(z))
        if not status.endswith("Solved"):
            return np.inf if status == "PrimalInfeasible" else np.nan
        self._add_tangents(x, only_broken=True)
        cost = float(self.form.c @ x + self.cuts.square_values(x).sum())
        if cost < self.upper:
            self.best = x
            self.upper = cost
        return cost

    def _continuous(self, choice: Floats | None) -> tuple[Floats, Floats, str]:
        """Clarabel's answer with the integer variables at a choice, or else relaxed."""
        form = self.form
        x = np.zeros(len(form.c))
        free = np.ones(len(x), dtype=bool)
        if choice is not None:
            x[self.whole] = choice * self.unit[self.whole]
            free[self.whole] = False
        p = sp.triu(form.p[free][:, free], format="csc")
        c = (form.c + form.p @ x)[free]
        a = form.a[:, free].tocsc()
        x[free], z, status = run_clarabel(
            p, c, a, form.b - form.a @ x, form.cones, 1e-9, time_limit=SECONDS / 2
        )
        return x, z, status

    # The linear problem

    def _linear_part(self, boolean: Flags) -> Any:
        form = self.form
        highs = highspy.Highs()
        for name, value in SETTINGS.items():
            highs.setOptionValue(name, value)
        for name in HEURISTICS:
            highs.setOptionValue(f"mip_heuristic_run_{name}", len(self.whole) > FEW)
        count = len(self.unit)
        lows = np.append(np.full(len(form.c), -np.inf), np.zeros(self.cuts.squares))
        highs.addVars(count, lows, np.full(count, np.inf))
        costs = np.append(form.c, np.ones(self.cuts.squares)) * self.unit
        highs.changeColsCost(count, np.arange(count), costs)
        low = np.where(boolean, 0.0, -np.inf)
        high = np.where(boolean, 1.0, np.inf)
        highs.changeColsBounds(len(self.whole), self.whole, low, high)
        highs.changeColsIntegrality(len(self.whole), self.whole, np.ones(len(low), np.uint8))

        rows = form.equalities + form.inequalities
        most = form.b[:rows]
        least = np.where(np.arange(rows) < form.equalities, most, -np.inf)
        _add_rows(highs, form.a[:rows] @ sp.diags_array(self.unit[: len(form.c)]), least, most)
        return highs

    def _add_tangents(self, x: Floats, only_broken: bool = False) -> None:
        self._add(self.cuts.touching(x, only_broken))
        self._add(self.cuts.exponential(x))
        self._add(self.cuts.under_squares(x))

    def _add(self, rows: Rows) -> None:
        matrix, most = rows
        if not len(most):
            return
        size = abs(matrix).max(axis=1).toarray().ravel()
        size[size == 0] = 1.0
        scaled = sp.diags_array(1 / size) @ matrix @ sp.diags_array(self.unit)
        _add_rows(self.highs, scaled, np.full(len(most), -np.inf), most / size)

    def _rule_out(self, choice: Floats, doubt: float) -> None:
        """At least one of the boolean variables must differ from a choice."""
        self.highs.addRow(-np.inf, choice.sum() - 1, len(choice), self.whole, 2 * choice - 1)
        self.doubt = min(self.doubt, doubt)

    def _choose(self, gap: float) -> tuple[Floats | None, float, bool]:
        """HiGHS's answer if it has one, its cost there, and whether it reached the gap."""
        highs = self.highs
        seconds = max(self.deadline - time.monotonic(), 0.0)
        if self.best is None:  # its first choice may break a cone, so leave time for more
            seconds /= 3
        else:
            start = np.append(self.best, self.cuts.square_values(self.best)) / self.unit
            highs.setSolution(len(start), np.arange(len(start)), start)
        highs.setOptionValue("time_limit", seconds)
        highs.setOptionValue("mip_rel_gap", gap)
        interruptibly(self._run_highs)

        status = highs.getModelStatus()
        info = highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            self.lower = self.upper
            return None, np.inf, True
        self.lower = max(self.lower, info.mip_dual_bound)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None, np.inf, False
        x = np.array(highs.getSolution().col_value) * self.unit
        finished = status == highspy.HighsModelStatus.kOptimal
        return x[: len(self.form.c)], info.objective_function_value, finished

    def _run_highs(self, stop: threading.Event) -> None:
        self.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        self.highs.run()
        self.highs.cbMipInterrupt.clear()


def _add_rows(highs: Any, matrix: sp.sparray, least: Floats, most: Floats) -> None:
    rows = sp.csr_array(matrix)
    highs.addRows(len(most), least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
