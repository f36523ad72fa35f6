"""What a network reader returns, and the conversions that both readers need."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lpvkit.arrays import Floats
from lpvkit.errors import CaseError, named

Steps = tuple[tuple[float, float], ...]
UNPRICED = "No cost is given, so 0 $/MWh is assumed (set energy_cost with with_generators), for"


@dataclass
class Grid:
    """The tables of a case before they are checked, with what the reader assumed or left out."""

    name: str
    buses: pd.DataFrame
    generators: pd.DataFrame
    lines: pd.DataFrame
    slack: Hashable
    notes: list[str]
    junctions: list[str] = field(default_factory=list)


def note(notes: list[str], text: str, noun: str, labels: Iterable[object]) -> None:
    """Add a note that names some elements, if there are any."""
    if labels := list(labels):
        notes.append(f"{text} {named(noun, labels, most=5)}.")


def piecewise_cost(mw: Floats, cost: Floats, where: str) -> tuple[float, float, Steps]:
    """The intercept, first slope and steps of the convex curve through some points."""
    if len(mw) < 2 or not (np.isfinite([mw, cost]).all() and (np.diff(mw) > 0).all()):
        raise CaseError(f"{where}: give a piecewise-linear cost two or more points in rising MW.")
    slopes = np.diff(cost) / np.diff(mw)
    rises = np.diff(slopes)
    falls = rises < -1e-6 * np.abs(slopes).max()  # smaller dips come from rounding the points
    if falls.any():
        raise CaseError(
            f"{where}: the cost is not convex, since its slope falls at "
            f"{mw[1 + falls.argmax()]:g} MW. Give slopes that never fall."
        )
    rises = np.diff(np.maximum.accumulate(slopes))
    steps = tuple((float(at), float(r)) for at, r in zip(mw[1:-1], rises, strict=True) if r > 0)
    return float(cost[0] - slopes[0] * mw[0]), float(slopes[0]), steps
