"""Solve every typical PGLib case of up to 30,000 buses in three models, and check every line."""

import sys
import time
from collections import Counter
from functools import partial

from cases import PGLIB, pglib

import lpvkit as lpv
from benchmarks.measure import heading, row

MODELS = {
    "With reserves": lpv.solve,
    "Without": partial(lpv.solve, reserves=False),
    "Deterministic": lpv.solve_deterministic,
}


def outcome(solve, case):
    """The kind of ending, and its details."""
    start = time.perf_counter()
    try:
        result = solve(case.with_slack(case.slack))
    except (lpv.InfeasibleError, lpv.SolverError) as error:
        return type(error).__name__, str(error).partition(", margins")[0]
    took, flows = time.perf_counter() - start, result.flows
    excess = (flows.flow_mw.abs() + flows.margin_mw - flows.limit_mw).max()
    details = f"{result.cost:,.2f} $/h, {took:.2f} s, {len(result.binding)} binding"
    return "optimal" if excess < 1e-4 else f"overloaded by {excess:.1e} MW", details


if __name__ == "__main__":
    heading("Case", *MODELS)
    endings = Counter()
    for name in sys.argv[1:] or PGLIB:
        if len((case := pglib(name)).buses) <= 30_000:
            results = [outcome(solve, case) for solve in MODELS.values()]
            endings.update(kind for kind, _ in results)
            row(name, *(": ".join(result) for result in results))
    print(f"\n{dict(endings)}")
    sys.exit(bool(set(endings) - {"optimal", "InfeasibleError"}))
