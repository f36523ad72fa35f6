"""The locational price of variability, after Brooks and Lesieutre.

Figures are in `lpvkit.plots` and sliders in `lpvkit.widgets`; import those when you need them.
"""

from lpvkit.case import Case
from lpvkit.clearing import solve, solve_deterministic
from lpvkit.errors import CaseError, InfeasibleError, LpvError, SolverError
from lpvkit.export import export_tables
from lpvkit.perturbation import empirical_lpv
from lpvkit.readers.series import read_series
from lpvkit.result import Result
from lpvkit.settlement import settle
from lpvkit.simulation import simulate
from lpvkit.sources import from_pandapower, paper_case, read_case
from lpvkit.storage import battery_value, operate_battery, smoothing_value
from lpvkit.studies import sweep
from lpvkit.uncertainty import margin_multiplier
from lpvkit.variability import estimate_variability

__all__ = [
    "Case",
    "CaseError",
    "InfeasibleError",
    "LpvError",
    "Result",
    "SolverError",
    "battery_value",
    "empirical_lpv",
    "estimate_variability",
    "export_tables",
    "from_pandapower",
    "margin_multiplier",
    "operate_battery",
    "paper_case",
    "read_case",
    "read_series",
    "settle",
    "simulate",
    "smoothing_value",
    "solve",
    "solve_deterministic",
    "sweep",
]
