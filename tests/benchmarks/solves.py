"""A whole `solve`, with every price and nothing cached, against three rivals."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from cases import pglib

import lpvkit as lpv
from benchmarks.measure import heading, ms, peak_megabytes, row, seconds, verdict

SMALL = ["case118_ieee", "case300_ieee"]
PEGASE = ["case1354_pegase", "case2869_pegase"]
LARGE = [PEGASE[0], "case2383wp_k", PEGASE[1], "case9241_pegase", "case13659_pegase"]


def cold(name, **options):
    """Moving the slack makes a new network, so each call must factorise it again."""
    case = pglib(name)
    return lambda: lpv.solve(case.with_slack(case.slack), **options).prices


def peak(name, reserves):
    """Run in a new process, so that it counts Python, the imports and the reading too."""
    cold(name, reserves=reserves)()
    return peak_megabytes()


def against_rivals():
    from benchmarks import rivals  # not at the top, where `peak` would count its imports

    heading("Against", "Case", "Its time", "lpvkit", "Speed-up", "Target", "Its cost is off by")
    for title, rival, names, target, same_problem in (
        ("textbook cvxpy", rivals.cvxpy_textbook, SMALL, 100, lpv.solve),
        ("`rundcopp`", rivals.rundcopp, SMALL + PEGASE, 3, lpv.solve_deterministic),
        ("HiGHS", rivals.highs, LARGE, 0.5, lpv.solve_deterministic),
    ):
        for name in names:
            work = rival(name)
            gap = abs(work() / same_problem(pglib(name)).cost - 1)
            theirs, ours = seconds(work, cold(name))
            goal = f"{target} ×: {verdict(theirs / ours >= target)}"
            row(title, name, ms(theirs), ms(ours), f"{theirs / ours:,.1f} ×", goal, f"{gap:.0e}")


def memory():
    heading("Case", "Model", "Time", "Peak memory", "Target")
    for title, reserves in ("with reserves", True), ("without reserves", False):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            size = pool.submit(peak, LARGE[-1], reserves).result()
        (time,) = seconds(cold(LARGE[-1], reserves=reserves))
        row(LARGE[-1], title, ms(time), f"{size:.0f} MB", f"1 GB: {verdict(size < 1000)}")


if __name__ == "__main__":
    against_rivals()
    memory()
