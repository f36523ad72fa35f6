"""The values of cvxpy expressions at a solver's answer, which is right only up to rounding."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from lpvkit.common.arrays import Floats

ROUNDING = 1e-7  # an argument no further below zero is zero


def value_of(expression: cp.Expression) -> Floats:
    """The value as an array, even where rounding has put the argument of a root below zero."""
    with np.errstate(all="ignore"):
        found = expression.value
        if sp.issparse(found):  # that of a diagonal variable
            return found.toarray()
        if not (np.isnan(found).any() and expression.args):
            return np.asarray(found)
        arguments = [value_of(argument) for argument in expression.args]
        rounded = [np.where((each < 0) & (each > -ROUNDING), 0.0, each) for each in arguments]
        return np.asarray(expression.numeric(rounded))


def residual(constraint: cp.Constraint) -> Floats:
    """By how much each element of a constraint is missed. NaN if a side has no value."""
    with np.errstate(all="ignore"):
        missed = constraint.residual
        if not np.isnan(missed).any():
            return np.asarray(missed)
        sides = [value_of(side) for side in constraint.args]
        if any(np.isnan(side).any() for side in sides):
            return np.asarray(missed)
        return np.asarray(constraint.copy([cp.Constant(side) for side in sides]).residual)
