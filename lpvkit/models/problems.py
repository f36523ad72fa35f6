"""From a case and a choice of problem to the market of each island."""

from dataclasses import dataclass

import numpy as np

from lpvkit.arrays import Floats
from lpvkit.case import Case
from lpvkit.costs import CostCurves
from lpvkit.errors import CaseError, InfeasibleError, megawatts, named
from lpvkit.models.balancing import FixedBalancing, capacity_shares
from lpvkit.models.market import Market
from lpvkit.uncertainty import Spread


@dataclass(frozen=True)
class Problem:
    """One of the paper's four problems. The deterministic two ignore σ."""

    title: str
    reserves: bool
    z_reserve: float = 0.0
    z_line: float = 0.0
    balancing: str = "capacity"
    deterministic: bool = False
    deviation: Floats | None = None


def markets(case: Case, problem: Problem) -> list[Market]:
    """A market for each island that has a generator. The others must be empty."""
    buses, generators = case.buses, case.generators
    load, limit = buses["load_mw"].to_numpy(), case.lines["limit_mw"].to_numpy()
    sigma = buses["sigma_mw"].to_numpy() * (not problem.deterministic)
    deviation = np.zeros(len(load)) if problem.deviation is None else problem.deviation
    p_min, p_max = generators["p_min_mw"].to_numpy(), generators["p_max_mw"].to_numpy()
    offers = np.where(p_max > p_min, generators["reserve_cost"], np.nan)
    curves, home = CostCurves.of(generators), case.network.island_of_bus[case.generator_bus]

    found = []
    for number, island in enumerate(case.network.islands):
        here, units = island.buses, np.flatnonzero(home == number)
        spread = Spread(sigma[here], case.correlation.among(here))
        unbalanced = spread.total > 0 or abs(deviation[here].sum()) > 1e-12 * abs(deviation).max()
        shares = capacity_shares(p_min[units], p_max[units])
        if (not len(units) and load[here].any()) or (unbalanced and not shares.any()):
            raise InfeasibleError(
                f"No generator can serve or balance {named('bus', buses.index[here], most=20)}: "
                f"{megawatts(load[here].sum())} of load with a σ of {megawatts(spread.total)}. "
                "Connect them to a generator that can move."
            )
        if not len(units):
            continue
        buying = problem.reserves and unbalanced
        if buying and np.isnan(offers[units]).all():
            raise CaseError(
                f"Reserve is needed, but there is no usable offer from "
                f"{named('generator', generators.index[units])}. Set offers in $/h per MW with "
                "case.with_reserve_cost(10), or with a dict by generator. Or use "
                "solve(case, reserves=False)."
            )
        at = np.searchsorted(here, case.generator_bus[units])
        rule = None
        if not (problem.reserves or problem.deterministic):
            rule = FixedBalancing(shares, at, spread, stand_aside=problem.balancing == "paper")
        held = problem.z_reserve * rule.sigma if rule else np.zeros(len(units))
        found.append(
            Market(
                island=island,
                load=load[here],
                limit=limit[island.lines],
                spread=spread,
                z_reserve=problem.z_reserve,
                z_line=problem.z_line,
                deviation=deviation[here],
                units=units,
                at=at,
                p_min=p_min[units] + held,
                p_max=p_max[units] - held,
                held=held,
                curves=curves[units],
                offer=offers[units],
                beta=None if buying else shares,
                balancing=rule,
            )
        )
    return found
