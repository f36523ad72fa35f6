"""`solve` and `solve_deterministic`: from a case and options to a result (lesson 3)."""

from collections.abc import Callable, Collection, Hashable
from typing import TYPE_CHECKING, Any

from lpvkit.case import Case
from lpvkit.common.labels import Values
from lpvkit.errors import CaseError
from lpvkit.problem import Options, pose
from lpvkit.result import Result
from lpvkit.solvers import fast

if TYPE_CHECKING:
    from lpvkit.model import Model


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
    contingencies: str | Collection[Hashable] | None = None,
    overload_cost: float | None = None,
    extend: Callable[["Model"], object] | None = None,
) -> Result:
    """Clear the chance-constrained DC-OPF, and price energy and variability at every bus.

    The formulation is in `model.py`, and docs/model.md says what the prices mean.

    Args:
        case: The network, loads, σ and offers.
        reserves: Buy reserve and choose the shares β. If False, generators absorb deviations by
            fixed shares and keep constant margins.
        epsilon: The accepted probability of breaking each limit in each direction, in (0, 0.5].
        epsilon_reserve: Replaces `epsilon` for reserve, or for the generators' margins.
        epsilon_line: Replaces `epsilon` for lines.
        margin: "gaussian", "unimodal", "chebyshev", or the multiplier z itself, as for
            `margin_multiplier`.
        balancing: Without reserves, "paper" (equation 18) or "capacity" (plain shares).
        solver: "ECOS" or "CLARABEL" forces one. Otherwise a second is tried if the first fails.
        two_sided: ε is the risk in both directions together, and not in each.
        contingencies: "all", or a list of lines. The dispatch must meet every line's emergency
            limit, margin included, after the loss of any one of them. A line with several
            `circuits` loses one.
        overload_cost: Lets any line limit be passed at this price, in $/MWh.
        extend: A function that edits a fresh `Model` of the case, which is then solved. If it
            reads `model.case` it runs twice, to check that it copies no load or σ. Whatever solves
            again, such as `empirical_lpv`, keeps it, and refuses if it then makes other changes.

    Returns:
        A `Result`, with the tables `prices`, `dispatch` and `flows`.

    Raises:
        CaseError: An argument is wrong, reserve is needed and nobody offers it, or `extend` makes
            a change that `Model.solve` refuses.
        InfeasibleError: No dispatch meets the limits. The message says what falls short.
        SolverError: No solver's answer passed the checks.

    Example:
        >>> import lpvkit as lpv
        >>> result = lpv.solve(lpv.paper_case(), epsilon=0.01)
        >>> print(result.prices.lpv[14].round(2))
        27.35
    """
    arguments = dict(locals())
    del arguments["case"]
    return clear(case, Options(**arguments))


def solve_deterministic(
    case: Case,
    deviation: Values | None = None,
    solver: str | None = None,
    *,
    contingencies: str | Collection[Hashable] | None = None,
    overload_cost: float | None = None,
    extend: Callable[["Model"], object] | None = None,
) -> Result:
    """Clear the plain DC-OPF or, given a deviation, the linear program with reserves for it.

    The case's σ is not used.

    Args:
        case: The network, loads and offers.
        deviation: Extra load in MW by bus or resource, so a fall in wind is positive. As in the
            paper, the line limits then hold for the flows after it.
        solver: As for `solve`.
        contingencies: As for `solve`.
        overload_cost: As for `solve`, in $/MWh.
        extend: As for `solve`, but it does not go with a deviation.

    Returns:
        A `Result`. Its LPV prices one more MW of a deviation's size, and is zero without one.

    Raises:
        CaseError: An argument is wrong, or reserve is needed and nobody offers it.
        InfeasibleError: No dispatch meets the limits. The message says what falls short.
        SolverError: No solver's answer passed the checks.

    Example:
        >>> import lpvkit as lpv
        >>> result = lpv.solve_deterministic(lpv.paper_case(), {14: 5})
        >>> print(result.dispatch.reserve_mw.sum().round(2))
        5.0
    """
    arguments = dict(locals())
    del arguments["case"]
    return clear(case, Options(deterministic=True, **arguments))


def clear(case: Case, options: Options, memory: dict[Any, Any] | None = None) -> Result:
    """`solve` or `solve_deterministic`, with the arguments in one record.

    Pass one `memory`, at first empty, with each of many like cases. Each solve then starts from
    the last one's answer, which changes the time that it takes and no price that is unique.
    """
    options = Options.of(options)
    if options.extend is not None:
        from lpvkit.model import Model  # cvxpy is slow to import

        return Model(case, **options.arguments()).solve()
    problem = pose(case, options)
    return Result(case, problem, fast.solve(case, problem, memory))


def resolve(result: Result, case: Case) -> Result:
    """Solve another case with the same chance-constrained model and options as a result.

    That includes `extend`. A result of a hand-edited `Model` or of `solve_together` is refused,
    and so is one whose `extend` no longer does what it did.
    """
    if result.problem.deterministic:
        raise CaseError("A deterministic result does not depend on σ. Give one from solve(case).")
    extend = result.options["extend"]
    if extend is None:
        return clear(case, result.problem.options)
    from lpvkit.model import Model

    model = Model(case, **result.options)
    # A function may rightly treat another case otherwise, but not the case that it saw before.
    if model._digest() != extend.made:
        as_before = Model(result.case, **result.options)
        if as_before._digest() != extend.made:
            raise CaseError(
                "This needs another solve, but extend now makes other changes than it made for "
                "this result. A variable that it reads, such as that of a loop, may have a new "
                "value. Bind the value with functools.partial, or solve again."
            )
    return model.solve()
