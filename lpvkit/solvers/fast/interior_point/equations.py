"""Newton's equations for one step of the method:

    Q dx + Aᵀ dy + Gᵀ dz = rx,    A dx = ry,    G dx − W² dz = rz.

Everything but the duals of the two balances and of the lines is eliminated. The weights span twenty
decades, so the formulas are arranged to subtract nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from lpvkit.common.arrays import Floats
from lpvkit.solvers.fast.interior_point.cones import Scaling
from lpvkit.solvers.fast.interior_point.matrices import Matrices

Solver = Callable[[Floats], Floats]


class Equations:
    """The factorised equations. A variable's stiffness is its entry in Q + Gᵀ W⁻² G."""

    def __init__(self, matrices: Matrices, scaling: Scaling) -> None:
        self.matrices = matrices
        self.program = matrices.program
        self.weight = scaling.weight[: matrices.own_count]
        own_stiffness = self._eliminate_outputs()
        coupling = self._eliminate_cones(scaling)
        self.shares = _cholesky(coupling + matrices.bending, own_stiffness)
        self.duals = self._solver_of_duals()

    def _weight_of(self, constraint: str) -> Floats:
        return self.weight[self.matrices.own_rows[constraint]]

    def _eliminate_outputs(self) -> Floats:
        """Factorise each generator's own block. Returns the stiffness left for its share."""
        program = self.program
        up = self._weight_of("maximum output")
        down = self._weight_of("minimum output")
        beyond = self._weight_of("beyond")
        self.beyond_stiffness = self._weight_of("cost step") + beyond
        self.follows = self._weight_of("cost step") / self.beyond_stiffness  # per MW of output
        self.overload_stiffness = self._weight_of("overload")

        of_steps = np.bincount(program.owner, self.follows * beyond, len(up))
        of_cost = 2 * program.curvature + of_steps + self.matrices.ridge
        self.output_stiffness = up + down + of_cost
        self.displaces = program.need * ((up - down) / self.output_stiffness)[program.seat]

        of_caps = np.bincount(program.capped, self._weight_of("cap"), len(program.seat))
        of_room = ((4 * up * down + of_cost * (up + down)) / self.output_stiffness)[program.seat]
        return self._weight_of("share") + of_caps + self.matrices.ridge + program.need**2 * of_room

    def _eliminate_cones(self, scaling: Scaling) -> Floats:
        """Reduce each cone to one row. Returns the stiffness that the cones add among the shares.

        A cone's constant third entry drops out, and its second joins the shares' block. The row
        that is left leans on the shares by the slope of the line's margin.
        """
        program = self.program
        if not program.conic:
            self.pickup = program.pickup
            self.give = 1 / scaling.weight[self.matrices.own_count :]
            return np.zeros((len(program.seat), len(program.seat)))
        axis = scaling.axis
        size = scaling.stretch**2
        third = 1 + 2 * axis[2] ** 2
        second = third + 2 * axis[1] ** 2
        self.third_give = size * third
        self.on_third = 2 * axis[2] * axis[:2] / third
        self.slope = 2 * axis[0] * axis[1] / second
        self.bend = third / second / size
        self.pickup = self.slope[:, None] * program.pickup
        self.give = size / second
        root = np.sqrt(self.bend)[:, None] * program.pickup
        return root.T @ root

    def _solver_of_duals(self) -> Solver:
        """Factorise what is left: a row for each balance, and then one for each line."""
        program = self.program
        of_steps = self.matrices.of_steps
        effects = of_steps / np.sqrt(self.output_stiffness)
        if len(program.seat):
            of_shares = of_steps[:, program.seat] * -self.displaces
            of_shares[1] += 1.0
            of_shares[2:] += self.pickup
            effects = np.hstack([effects, dtrsm(1.0, self.shares, of_shares.T, lower=True).T])
        of_balances = [0.0, 0.0 if len(program.seat) else 1.0]
        of_overload = 1 / self.overload_stiffness[program.payer]
        diagonal = np.append(of_balances, self.give + of_overload)
        if len(program.penalty) == len(program.payer):
            return _solver(diagonal, effects)

        # A pair's two directions share an overload. It drops out of the difference of their rows.
        one, other = program.twins
        tighter = np.where(self.give[one] <= self.give[other], one, other)
        looser = one + other - tighter
        first = tighter + 2
        second = looser + 2
        effects[second] -= effects[first]
        diagonal[first] = of_overload[tighter]
        diagonal[second] = self.give[looser]
        shared = np.zeros((len(effects), len(first)))
        shared[first, np.arange(len(first))] = np.sqrt(self.give[tighter])
        shared[second] = -shared[first]
        of_differences = _solver(diagonal, np.hstack([effects, shared]))

        def solve(target: Floats) -> Floats:
            target[second] -= target[first]
            duals = of_differences(target)
            duals[first] -= duals[second]
            return duals

        return solve

    def _moved_by(self, force: Floats) -> Floats:
        """The step dx that a force on the variables would cause if the lines' duals stood still."""
        program = self.program
        on_output, on_beta, on_beyond, on_overload = self.matrices.parts(force)
        on_output = on_output + np.bincount(program.owner, self.follows * on_beyond, len(on_output))
        beta = on_beta - self.displaces * on_output[program.seat]
        if len(beta):
            beta, _ = dpotrs(self.shares, beta, lower=True)
        output = on_output / self.output_stiffness
        output[program.seat] -= self.displaces * beta
        beyond = on_beyond / self.beyond_stiffness + self.follows * output[program.owner]
        return np.concatenate([output, beta, beyond, on_overload / self.overload_stiffness])

    def solve(self, rx: Floats, ry: Floats, rz: Floats) -> tuple[Floats, Floats, Floats]:
        """dx, dy and dz."""
        matrices = self.matrices
        program = self.program
        own = rz[: matrices.own_count]
        lines = matrices.lines(rz)
        force = rx + matrices.own_transposed @ (self.weight * own)
        target = lines[0]
        if program.conic:
            target, across = lines[:2] - self.on_third * lines[2]
            target = target - self.slope * across
            on_beta = matrices.parts(force)[1]
            on_beta -= (self.bend * across) @ program.pickup

        dx = self._moved_by(force)
        output, beta, _, overload = matrices.parts(dx)
        flow = program.flow @ output + self.pickup @ beta - overload[program.payer]
        duals = self.duals(np.append(matrices.balances(dx) - ry, flow - target))
        dy = duals[:2]
        first = duals[2:]
        reaction = [
            duals @ matrices.of_steps,
            dy[1] + first @ self.pickup,
            np.zeros(len(program.rise)),
            -matrices.by_overload(first),
        ]
        dx -= self._moved_by(np.concatenate(reaction))

        dz = [self.weight * (matrices.own @ dx - own), first]
        if program.conic:
            beta = matrices.parts(dx)[1]
            second = -self.bend * (program.pickup @ beta + across) - self.slope * first
            third = -lines[2] / self.third_give - self.on_third[0] * first
            dz += [second, third - self.on_third[1] * second]
        return dx, dy, np.concatenate(dz)


def _solver(diagonal: Floats, rows: Floats) -> Solver:
    """A solver of (diag(diagonal) + rows · rowsᵀ) y = target."""
    # A row that does not bind has a large diagonal. If such rows are many, they fold into one
    # matrix that is as wide as they are.
    binds = np.vecdot(rows, rows) >= 1e3 * diagonal
    tight = np.flatnonzero(binds)
    loose = np.flatnonzero(~binds)
    if len(loose) <= 2 * rows.shape[1]:
        whole = _cholesky(dsyrk(1.0, rows.T, trans=True, lower=True), diagonal)
        return lambda target: dpotrs(whole, target, lower=True)[0]
    root = np.sqrt(diagonal[loose])
    folded = rows[loose] / root[:, None]
    outer = _cholesky(dsyrk(1.0, folded.T, lower=True), 1.0)
    rest = np.zeros((len(outer), 0))
    inner = None
    if len(tight):  # LAPACK refuses an empty matrix
        rest = dtrsm(1.0, outer, rows[tight].T, lower=True)
        inner = _cholesky(dsyrk(1.0, rest, trans=True, lower=True), diagonal[tight])

    def solve(target: Floats) -> Floats:
        y = np.empty(len(target))
        half = dtrsv(outer, target[loose] / root @ folded, lower=True)
        if inner is not None:
            y[tight], _ = dpotrs(inner, target[tight] - half @ rest, lower=True)
        total = dtrsv(outer, half + rest @ y[tight], lower=True, trans=1)
        y[loose] = (target[loose] / root - folded @ total) / root
        return y

    return solve


def _cholesky(matrix: Floats, diagonal: Floats | float) -> Floats:
    """The lower factor of a matrix plus a diagonal, with a nudge that outweighs the rounding."""
    own = np.einsum("ii->i", matrix)
    own[:] = (own + diagonal) * (1 + 1e-14)
    lower, failed = dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(lower)
