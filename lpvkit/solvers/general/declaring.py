"""The arguments of `Model.add_reserve`, checked."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from lpvkit.common.arrays import Floats
from lpvkit.common.labels import is_number, overlay
from lpvkit.errors import CaseError, named
from lpvkit.solvers.general.matrices import Matrices
from lpvkit.solvers.scope import BUILT_IN_RULES

# The rules in which a product of each direction takes room.
LIMITS = {"up": ["output_max"], "down": ["output_min"], "both": ["output_min", "output_max"]}


class Declared(NamedTuple):
    """A kind of reserve. The arrays are by generator."""

    name: str
    direction: str
    regulation: bool
    offer: Floats  # NaN where there is none
    most: Floats  # in MW
    held: cp.Variable


def declare(
    data: Matrices,
    name: str,
    offer: Any,
    direction: str,
    regulation: bool,
    rules: Collection[Hashable],
    replaced: Collection[Hashable],
) -> Declared:
    """A product with its variable. `rules` are the names in use, and `replaced` the user's own."""
    _check_name(name, {*rules, *BUILT_IN_RULES})
    if not isinstance(direction, str) or direction not in LIMITS:
        raise CaseError(f"The direction of {name!r} is {direction!r}; give one of {list(LIMITS)}.")
    if not isinstance(regulation, bool | np.bool_):
        raise CaseError(f"regulation of {name!r} is {regulation!r}; give True or False.")
    generators = data.case.tables["generator"]
    offers = _offers(offer, generators.labels, f"the offer of {name!r}")
    for limit in LIMITS[direction]:
        if limit in replaced:
            raise CaseError(
                f"You have replaced the rule {limit!r}, in which {name!r} must take room. Call "
                "add_reserve first, and put what it returns into your rule."
            )

    cap = generators["reserve_max_mw"] if regulation else np.inf
    most = np.where(~np.isnan(offers) & data.case.online, cap, 0.0)
    held = cp.Variable(len(offers), name=f"{name} reserve")
    held.of_a_model = True
    return Declared(name, direction, bool(regulation), offers, most, held)


def _check_name(name: str, rules: Collection[Hashable]) -> None:
    if not isinstance(name, str) or not name.strip():
        raise CaseError(f"A product's name is {name!r}; give text, such as 'spinning'.")
    for rule in (f"{name}_min", f"{name}_max"):
        if rule in rules:
            raise CaseError(
                f"The name {name!r} is already in use, as in the rule {rule!r}. Give each product "
                "a name of its own."
            )


def _offers(offer: Any, labels: pd.Index, what: str) -> Floats:
    if is_number(offer) or isinstance(offer, Mapping | pd.Series):
        offers = overlay(np.full(len(labels), np.nan), labels, offer, what)
    else:
        offers = np.array(offer if isinstance(offer, list | tuple | np.ndarray) else None)
        if offers.dtype.kind not in "iuf":
            raise CaseError(f"Give {what} as numbers in $/h per MW, with NaN for none.")
        if offers.shape != (len(labels),):
            raise CaseError(
                f"The length of {what} is {offers.size}, but there are {len(labels)} generators. "
                "Give one number for each, in a flat list, or a dict by generator."
            )
    wrong = labels[(offers < 0) | np.isinf(offers)]
    if len(wrong):
        raise CaseError(
            f"At {named('generator', wrong)}, {what} is negative or infinite. Give 0 $/h per MW or "
            "more, or NaN for none."
        )
    return offers.astype(float)
