"""`solve` and `solve_deterministic`: clear each island, check the answer, and price it."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpvkit.arrays import Floats
from lpvkit.case import Case, Values
from lpvkit.errors import CaseError, InfeasibleError, SolverError, listing, megawatts, named
from lpvkit.kinks import kink_notes
from lpvkit.models.balancing import BALANCING
from lpvkit.models.market import Market, Point
from lpvkit.models.problems import Problem, markets
from lpvkit.prices import island_prices
from lpvkit.readers.grid import UNPRICED
from lpvkit.result import Cleared, Result
from lpvkit.solver.backends import solver_order
from lpvkit.solver.rounds import Overloaded, Rounds
from lpvkit.solver.start import shortfall
from lpvkit.uncertainty import check_epsilon, margin_multiplier


def solve(
    case: Case,
    reserves: bool = True,
    epsilon: float = 0.01,
    epsilon_reserve: float | None = None,
    epsilon_line: float | None = None,
    margin: str | float = "gaussian",
    balancing: str = "paper",
    solver: str | None = None,
    *,
    two_sided: bool = False,
) -> Result:
    """Clear the chance-constrained DC-OPF, and price energy and variability at every bus.

    Args:
        case: The network, loads, σ and offers.
        reserves: Buy reserve and choose the shares β. If False, generators absorb deviations by
            fixed shares and keep constant margins.
        epsilon: The accepted probability of breaking a limit, in (0, 0.5].
        epsilon_reserve: Replaces `epsilon` for reserve, or for the generators' margins.
        epsilon_line: Replaces `epsilon` for lines.
        margin: "gaussian", "unimodal", "chebyshev", or the multiplier z itself.
        balancing: Without reserves, "paper" (equation 18) or "capacity" (plain shares).
        solver: "ECOS" or "CLARABEL" forces one. Otherwise the second is tried if the first fails.
        two_sided: ε is the risk in both directions together, and not in each.
    """
    risks = {"epsilon": epsilon, "epsilon_reserve": epsilon_reserve, "epsilon_line": epsilon_line}
    for name, risk in risks.items():
        if risk is not None:
            check_epsilon(risk, name)
    if balancing not in BALANCING:
        raise CaseError(f"balancing is {balancing!r}; give one of {BALANCING}.")
    if reserves not in (True, False):
        raise CaseError(f"reserves is {reserves!r}; give True or False, and pass ε as epsilon=.")
    z_reserve, z_line = (
        margin_multiplier(epsilon if risk is None else risk, margin, two_sided)
        for risk in (epsilon_reserve, epsilon_line)
    )
    title = (
        f"{'with' if reserves else 'without'} reserves, margins of {z_reserve:.2f} σ on "
        f"generators and {z_line:.2f} σ on lines"
    )
    choices = {
        "reserves": reserves,
        "margin": margin,
        "balancing": balancing,
        "two_sided": two_sided,
    }
    problem = Problem(title, reserves, z_reserve, z_line, balancing)
    return _clear(case, problem, risks | choices | {"solver": solver})


def solve_deterministic(
    case: Case, deviation: Values | None = None, solver: str | None = None
) -> Result:
    """Clear the plain DC-OPF or, given a deviation, the linear program with reserves for it.

    `deviation` is extra load in MW by bus, so a fall in wind is positive. As in the paper, the
    line limits then hold for the flows after the deviation. The case's σ is not used.
    """
    _require_case(case)
    known = None if deviation is None else case.by_bus(deviation, "deviation")
    title = "deterministic" if known is None else "with reserves for one known deviation"
    problem = Problem(title, known is not None, deterministic=True, deviation=known)
    return _clear(case, problem, {"deviation": deviation, "solver": solver})


def resolve(result: Result, case: Case) -> Result:
    """Solve another case with the same chance-constrained model and options as a result."""
    if result.problem.deterministic:
        raise CaseError("A deterministic result does not depend on σ. Give one from solve(case).")
    return _clear(case, result.problem, result.options)


def checked_options(case: Case, options: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments that are to be handed on to `solve` with a case, refused if it has no such."""
    _require_case(case)
    known = list(inspect.signature(solve).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise CaseError(f"solve has no option {unknown[0]!r}; give any of {known}.")
    return dict(options)


def _require_case(case: Case) -> None:
    if not isinstance(case, Case):
        raise CaseError(
            f"Give a case, not a {type(case).__name__}; see read_case, from_pandapower."
        )


def _clear(case: Case, problem: Problem, options: dict[str, object]) -> Result:
    _require_case(case)
    buses, generators, lines = case.buses.index, case.generators, case.lines
    islands, solvers = [], []
    notes: list[str] = []
    for market in markets(case, problem):
        labels = {
            "bus": buses[market.island.buses],
            "generator": generators.index[market.units],
            "line": lines.index[market.island.lines],
        }
        try:
            point, solver = _optimum(market, options["solver"], generators.index, lines, notes)
        except InfeasibleError as error:
            if len(case.network.islands) == 1:
                raise
            raise InfeasibleError(
                f"In the island of {named('bus', labels['bus'])}: {error}"
            ) from None
        prices = island_prices(market, point)
        notes += kink_notes(market, point, prices, labels, varying=not problem.deterministic)
        islands.append(Cleared(market, point, prices))
        solvers += [solver] if solver not in solvers else []
    if not islands:
        raise CaseError("The case has no generator, so there is nothing to price. Add one.")
    served = np.isin(case.network.island_of_bus, case.network.island_of_bus[case.generator_bus])
    if not served.all():
        notes.append(
            f"Cut off from all supply, and so without prices: {named('bus', buses[~served])}."
        )
    if any(note.startswith(UNPRICED) for note in case.notes):
        costs = generators[["energy_cost", "quadratic_cost"]]
        free = generators.index[~costs.any(axis=1) & (generators["cost_steps"].map(len) == 0)]
        notes += [f"{UNPRICED} {named('generator', free)}."] if len(free) else []
    return Result(case, problem, options, tuple(islands), ", ".join(solvers), tuple(notes))


def _optimum(
    market: Market, forced: object, generators: pd.Index, lines: pd.DataFrame, notes: list[str]
) -> tuple[Point, str]:
    order, failures = solver_order(market, forced), []
    if reason := shortfall(market, generators):
        raise InfeasibleError(reason)
    for solver in order:
        try:
            point = Rounds(market, solver).optimum()
        except Overloaded as overloaded:
            raise InfeasibleError(
                _overloads(lines.iloc[market.island.lines], overloaded.excess)
            ) from None
        except SolverError as error:
            failures.append(f"{solver} was set aside: {error}.")
            continue
        _require_bounded(market, point, generators)
        notes += failures
        return point.keeping(np.flatnonzero(point.shadow > 0)), solver
    raise SolverError(
        f"{' '.join(failures)} Look for costs, limits or σ of very different sizes"
        + (", or leave out solver=." if forced else ".")
    )


def _overloads(lines: pd.DataFrame, excess: Floats) -> str:
    worst = np.argsort(-excess)[: np.count_nonzero(excess)]
    parts = [
        f"line {str(line.Index).removeprefix('line ')} (bus {line.from_bus} to {line.to_bus}) is "
        f"{megawatts(mw)} over its limit of {line.limit_mw:g} MW"
        for line, mw in zip(lines.iloc[worst].itertuples(), excess[worst], strict=True)
    ]
    return (
        f"Line capacity falls short by {megawatts(excess.sum())}, margins included. At best, "
        f"{listing(parts, most=3)}. Raise the limit, lower the load or σ, or accept a larger ε."
    )


def _require_bounded(market: Market, point: Point, generators: pd.Index) -> None:
    low, high = market.bounds
    far = ((low > market.p_min) & (point.p < 0.9 * low)) | (
        (high < market.p_max) & (point.p > 0.9 * high)
    )
    if far.any():
        raise CaseError(
            f"The output of {named('generator', generators[market.units[far]])} grows without "
            "end. Set p_min_mw and p_max_mw with with_generators, or limit the lines."
        )
