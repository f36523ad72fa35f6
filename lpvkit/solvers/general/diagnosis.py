"""Why a model has no optimum, in the names of its constraints."""

import cvxpy as cp
import numpy as np

from lpvkit.common.arrays import Flags
from lpvkit.errors import CaseError, InfeasibleError, listing, named
from lpvkit.reporting.flows import limit_name
from lpvkit.solvers.general.editing import Editable, Entry, line_groups
from lpvkit.solvers.general.values import value_of
from lpvkit.solvers.scope import PAPER_RULES


def infeasible(entries: list[Entry], models: list[Editable]) -> InfeasibleError:
    """The error for constraints whose duals prove that they cannot all hold."""
    involved = [entry for entry in entries if _marked(entry.constraint).any()]
    involved.sort(key=lambda entry: (entry.built_in, not _is_line_limit(entry)))
    words = dict.fromkeys(f"{entry}{_elements(entry)}" for entry in involved)

    advice = "Loosen or delete one of them"
    if any(map(_is_line_limit, involved)):
        advice += ", or let lines be overloaded with overload_cost="
    if all(e.built_in for e in involved) and any(e.name == "balance" for e in involved):
        advice += ", or let wind or load be cut, as a resource with a curtail_cost"
    advice += "."
    if any(not m.problem.reserves and _marked(m._definitions["reserve"]).any() for m in models):
        advice += " This problem buys no reserve, so model.reserve is zero."
    return InfeasibleError(
        f"No dispatch meets these constraints together: {listing(words, most=12)}. {advice}"
    )


def _marked(constraint: cp.Constraint) -> Flags:
    """Which elements of a constraint have a dual."""
    return np.ravel(constraint.dual_variables[0].value) != 0


def _is_line_limit(entry: Entry) -> bool:
    return entry.built_in and str(entry.name).endswith(("_forward", "_reverse"))


def _elements(entry: Entry) -> str:
    """The marked elements of a constraint, in words."""
    marked = _marked(entry.constraint)
    if entry.model is None or not entry.built_in:
        if len(marked) == 1:
            return ""
        return f" ({named('element', np.flatnonzero(marked), 4)})"
    if entry.name in ("balance", "share_sum", "online_min"):
        return ""

    case = entry.model.case
    group = str(entry.name).partition("_")[0] if entry.name in PAPER_RULES else "generator"
    if group == "outage":
        pairs = entry.model._data.outages
        names = [limit_name(case, pairs.line[k], pairs.outage[k]) for k in np.flatnonzero(marked)]
        return f" ({named('line', names, 4)})"
    kind = {"line": "line", "curtail": "resource"}.get(group, "generator")
    return f" ({named(kind, case.tables[kind].labels[marked], 4)})"


def unbounded(entries: list[Entry], models: list[Editable], cost: cp.Minimize) -> CaseError:
    """The error for variables whose values are a direction in which the cost falls for ever."""
    sizes = {variable: np.abs(value_of(variable)).max() for variable in cost.variables()}
    growing = [variable for variable, size in sizes.items() if size > 1e-6 * max(sizes.values())]
    ids = {variable.id for variable in growing}
    if any(group.sigma.id in ids for model in models for group in line_groups(model)):
        return gaining(["the cost"])

    names = dict.fromkeys(variable.name() for variable in growing)
    message = f"The model is unbounded: the cost falls without end along {named('variable', names)}"
    added = [entry for entry in entries if not entry.built_in]
    using = [str(e) for e in added if any(v.id in ids for v in e.constraint.variables())]
    if using:
        message += f", in spite of {listing(dict.fromkeys(using))}"
    changes = "; ".join(dict.fromkeys(model._changes() for model in models if model._changes()))
    if changes:
        return CaseError(f"{message}. Add a limit, or look again at the changes: {changes}.")
    return CaseError(f"{message}. Set p_min_mw and p_max_mw with with_generators.")


def gaining(names: list[str]) -> CaseError:
    """The error for constraints, or a cost, that would leave a cone slack."""
    return CaseError(
        f"In {listing(dict.fromkeys(names))}: the market gains from a flow_sigma above its true "
        "value, which is not convex. Limit flow_sigma only from above, and only charge for it."
    )
