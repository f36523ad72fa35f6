"""The LPV found the slow way, by solving again with a little more and a little less σ."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from lpvkit.case import positions
from lpvkit.clearing import resolve
from lpvkit.errors import CaseError, InfeasibleError
from lpvkit.result import Result, require_result
from lpvkit.uncertainty import is_number


def empirical_lpv(
    result: Result, buses: Iterable[Hashable] | None = None, step: float | None = None
) -> pd.DataFrame:
    """The slopes of the cost to the left and right of each bus's σ, beside the analytic LPV.

    Their mean is the central difference, and they differ at a kink. `left` is NaN where σ is zero,
    and a slope is infinite where the step makes the case infeasible. Each bus takes two solves.
    `step` is in MW; the default is 1e-5 of the largest σ, or of the largest load if none varies.
    """
    require_result(result)
    table = result.case.buses
    sigma = table["sigma_mw"]
    if step is None:
        step = 1e-5 * (sigma.max() or table["load_mw"].abs().max() or 1.0)
    if not (is_number(step) and 0 < step < np.inf):
        raise CaseError(f"step is {step!r}; give a number of MW above zero.")
    if buses is not None:
        sigma = sigma.iloc[positions(sigma.index, buses)]

    def slope(bus: Hashable, change: float) -> float:
        if not change:
            return np.nan
        try:
            cost = resolve(
                result, result.case.with_sigma({bus: table["sigma_mw"].loc[bus] + change})
            ).cost
        except InfeasibleError:
            cost = np.inf
        return (cost - result.cost) / change

    slopes = [(slope(bus, -min(step, now)), slope(bus, step)) for bus, now in sigma.items()]
    frame = pd.DataFrame(slopes, sigma.index, ["left", "right"])
    return frame.assign(analytic=result.prices["lpv"].loc[sigma.index])
