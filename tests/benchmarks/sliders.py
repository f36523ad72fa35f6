"""From a slider's change to a new PNG: the explorer against rebuilding everything on each move."""

import io
from itertools import cycle

import numpy as np
from helpers.textbook import textbook

import lpvkit as lpv
from benchmarks.measure import heading, ms, peak_megabytes, row, seconds, verdict
from lpvkit.widgets import Explorer
from lpvkit.widgets.dashboard import Dashboard

LEVELS = np.linspace(1, 10, 10)


def main():
    case = lpv.paper_case()
    explorer, baseline = Explorer(case), lpv.solve(case)
    results = {mw: lpv.solve(case.with_sigma({14: mw})) for mw in LEVELS}
    ours, theirs = cycle(LEVELS), cycle(LEVELS)

    def move():
        explorer.sigma.value = next(ours)

    def rebuild():
        """A new cvxpy problem and a new figure. The prices to draw come free."""
        mw = next(theirs)
        textbook(case.with_sigma({14: mw}), solver="CLARABEL")
        board = Dashboard(baseline, 14)
        board.show(results[mw], "lpv", 14, [])
        board.figure.savefig(io.BytesIO(), format="png")

    for _ in range(100):
        move()
    before = peak_megabytes()
    for _ in range(1000):
        move()
    growth = peak_megabytes() - before
    usual, fast = seconds(rebuild, move, budget=10)
    heading("Rebuilding", "Explorer", "Speed-up", "Target", "Memory growth in 1,000 moves")
    goal = f"5 ×: {verdict(usual / fast >= 5)}"
    row(ms(usual), ms(fast), f"{usual / fast:.1f} ×", goal, f"{growth:.1f} MB")


if __name__ == "__main__":
    main()
