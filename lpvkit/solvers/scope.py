"""What is built in, and how much of that the fast engine can do. `Model` solves everything else."""

import re
import sys
from dataclasses import fields
from functools import cache
from inspect import isfunction
from pathlib import Path

import numpy as np

from lpvkit.case import Case
from lpvkit.common.schema import NUMBERS
from lpvkit.problem import Options

# The paper's rules, which the engine knows and which have their own parts in the prices. A rule of
# any other name is priced and billed as an added one, wherever it is written.
PAPER_RULES = {
    *("balance", "curtail_min", "curtail_max", "output_min", "output_max"),
    *("share_min", "share_max", "share_sum", "reserve", "reserve_min", "reserve_max"),
    *("line_forward", "line_reverse", "line_overload_min"),
    *("outage_forward", "outage_reverse", "outage_overload_min"),
}
COMMITMENT_RULES = {"online_min", "online_max", "share_online"}  # they hold no load and no σ
BUILT_IN_RULES = PAPER_RULES | COMMITMENT_RULES
# How model.py names the rules of each product, and those of the lines before and after outages.
NAME_PATTERNS = {"{name}_" + end for end in ("min", "max", "forward", "reverse", "overload_min")}

ENGINE_OPTIONS = {
    *("reserves", "epsilon", "epsilon_reserve", "epsilon_line", "margin", "two_sided", "balancing"),
    *("contingencies", "overload_cost", "solver", "deterministic", "deviation"),
}
ENGINE_COLUMNS = {
    *("bus", "load_mw", "sigma_mw", "curtail_cost"),
    *("online", "p_min_mw", "p_max_mw", "reserve_cost", "reserve_max_mw"),
    *("fixed_cost", "energy_cost", "quadratic_cost", "cost_steps"),
    *("from_bus", "to_bus", "x_pu", "shift_deg", "circuits", "limit_mw", "emergency_mw"),
    *("name", "x", "y", "angle_min_deg", "angle_max_deg"),  # these bear on no price
}


def engine_can_solve(case: Case, options: Options) -> bool:
    """Whether the engine knows every option and column that is in use, and every rule."""
    for option in fields(options):
        if option.name in ENGINE_OPTIONS:
            continue
        if getattr(options, option.name) is not option.default:
            return False
    for kind, table in case.tables.items():
        for column in table.columns.keys() - ENGINE_COLUMNS:
            if not _is_default(kind, column, table[column]):
                return False
    return not (_model_has_other_rules() or _model_is_patched())


def _is_default(kind: str, column: str, values: np.ndarray) -> bool:
    number = NUMBERS[kind].get(column)
    if number is None or number.default is None:
        return False
    return np.array_equal(values, np.full(len(values), number.default), equal_nan=True)


@cache
def _model_has_other_rules() -> bool:
    """Whether model.py has a rule that the engine does not know, and that nothing announces.

    A rule that is named after a new option or column is taken to hold only where that is in use.
    The file is read, since importing it is slow.
    """
    file = Path(__file__).parents[1] / "model.py"
    if not file.exists():
        return False
    keys = re.findall(r"(?:\brules|self\.constraints)\[(.+?)\] *=", file.read_text("utf-8"))
    names = {re.sub("^f?[\"']|[\"']$", "", key) for key in keys}
    new_options = {option.name for option in fields(Options)} - ENGINE_OPTIONS
    new_columns = {column for table in NUMBERS.values() for column in table} - ENGINE_COLUMNS
    return bool(names - BUILT_IN_RULES - NAME_PATTERNS - new_options - new_columns)


def _model_is_patched() -> bool:
    """Whether a method of `Model` has been replaced from outside its file, as in a notebook."""
    model = getattr(sys.modules.get("lpvkit.model"), "Model", object)
    files = {each.__code__.co_filename for each in vars(model).values() if isfunction(each)}
    return len(files) > 1
