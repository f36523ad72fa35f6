"""The notes on where a model's cost has a kink, and so which of its prices are not unique."""

from collections.abc import Iterator

import numpy as np

from lpvkit.case import Case
from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.errors import named
from lpvkit.problem import Area
from lpvkit.reporting.solution import Solution
from lpvkit.solvers import kink_notes
from lpvkit.solvers.general.editing import Editable


def without_imbalance(case: Case, area: Area, response_price: Floats) -> Iterator[str]:
    """Where S, or the σ of a generator's response, is zero and so has no slope."""
    if not area.spread.sigma.any():
        yield kink_notes.no_sigma(_sources(case, area.sources))
    elif not area.spread.total:
        yield kink_notes.deviations_cancel(_sources(case, area.sources))
    elif area.balancing:
        unmoved = (area.balancing.shares > 0) & (area.balancing.sigma == 0)
        priced = np.abs(response_price[area.generators]) > 1e-7
        generators = area.generators[unmoved & priced]
        if len(generators):
            yield kink_notes.still_generators(_named(case, "generator", generators))


def still_lines(case: Case, area: Area, lines: Ints, exposure: Floats) -> Iterator[str]:
    """Where the σ of some priced lines is zero, though a first MW of σ would reach them."""
    exposed = (np.abs(exposure) > 1e-6).any(axis=0)
    if exposed.any() and area.spread.sigma.any():
        places = _sources(case, area.sources[exposed])
        yield kink_notes.still_lines(_named(case, "line", np.unique(lines)), places)


def differences(model: Editable, one: Solution, other: Solution) -> Iterator[str]:
    """What differs between two optima."""
    case = model.case
    data = model._data
    close = 1e-8 * (np.nanmax(np.abs([one.lmp, one.lpv])) or 1.0)
    differs = np.abs(other.lmp - one.lmp) > close
    if differs.any():
        yield kink_notes.price_not_unique("LMP", _sources(case, differs))
    # Where an island has no imbalance, `without_imbalance` has said so.
    varying = data.total_sigma @ data.buses_in_island @ data.sources_at_bus > 0
    differs = varying & (np.abs(other.lpv - one.lpv) > close)
    if differs.any():
        yield kink_notes.price_not_unique("LPV", _sources(case, differs))
    differs = (one.reserve > 0) & (np.abs(other.reserve_price - one.reserve_price) > close)
    reserve_change = np.abs(other.reserve - one.reserve)
    for product, nearby in zip(one.products, other.products, strict=True):
        differs |= (product.held > 0) & (np.abs(nearby.price - product.price) > close)
        reserve_change += np.abs(nearby.held - product.held)
    if differs.any():
        yield kink_notes.price_not_unique("reserve price", _named(case, "generator", differs))

    near = 1e-8 * (np.abs(one.output).max() or 1.0)
    for offer, kind, change in (
        ("energy", "generator", other.output - one.output),
        ("reserve", "generator", reserve_change),
        ("energy", "resource", other.curtailed - one.curtailed),
    ):
        differs = np.abs(change) > near
        if differs.any():
            yield kink_notes.tied_offers(offer, _named(case, kind, differs))


def _sources(case: Case, which: Flags | Ints) -> str:
    return named(case.sources.name, case.sources[which])


def _named(case: Case, kind: str, which: Flags | Ints) -> str:
    return named(kind, case.tables[kind].labels[which])
