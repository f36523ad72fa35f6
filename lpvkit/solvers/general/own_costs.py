"""Whose cost each term of a changed model is, so that a generator's profit counts its own."""

from typing import NamedTuple

import numpy as np

from lpvkit.common.arrays import Flags, Floats, Ints, sums
from lpvkit.solvers.general.editing import Editable
from lpvkit.solvers.general.terms import Terms
from lpvkit.solvers.general.validation import as_cost
from lpvkit.solvers.general.values import value_of

OF_OTHERS = ("curtailed", "line_overload", "outage_overload")


class OwnCosts(NamedTuple):
    """The arrays are by generator."""

    added: Floats  # $/h beyond the cost at the case's offers
    reserve_offer: Floats  # the slope of its cost in its reserve
    product_offers: list[Floats]  # and in each product; NaN where it has no offer
    unowned: bool  # whether some of the model's cost is left over


def sole_generator(model: Editable, terms: Terms) -> Ints:
    """For each term, the one generator whose variables are all that it holds, or else -1."""
    variables = model._of_generators()
    first = np.full(len(terms), model.output.size)
    last = np.full(len(terms), -1)
    for variable in variables:
        held = terms.holds(variable)
        np.minimum.at(first, held.term, held.element)
        np.maximum.at(last, held.term, held.element)
    return np.where(terms.only(*variables) & (first == last), last, -1)


def is_own_cost(model: Editable, terms: Terms) -> Flags:
    """A cost of one generator is its own, unless it is a penalty for holding too little reserve."""
    reserves = [model.reserve, *(product.held for product in model._products)]
    falls = np.any([terms.slope(held).total() < -1e-9 for held in reserves], axis=0)
    penalty = ~terms.linear & falls
    return terms.in_cost & (sole_generator(model, terms) >= 0) & ~penalty


def own_costs(model: Editable, terms: Terms) -> OwnCosts:
    """Share out the model's cost at its present values."""
    if model.cost is model._built_in_cost:
        offers = [product.offer for product in model._products]
        return OwnCosts(np.zeros(model.output.size), model._data.reserve_cost, offers, False)

    # Ties may have been broken since the terms were valued, which moves only linear ones.
    others = [model._variables[name] for name in OF_OTHERS if name in model._variables]
    variables = model._of_generators() + others
    at_present = np.sum([terms.slope(v).matrix() @ v.value for v in variables], axis=0)
    value = np.where(terms.linear, at_present, terms.value)

    own = is_own_cost(model, terms)
    cost = sums(sole_generator(model, terms)[own], value[own], model.output.size)
    # A resource bears its own curtailment, and the congestion rent bears the overloads.
    borne = terms.in_cost & terms.only(*others) & (terms.count(*others) == 1)

    # A constant belongs to nobody, so the fixed costs are the case's, unless they are plainly gone.
    curves = model.case.curves
    total = float(value_of(as_cost(model.cost)))
    rounding = 1e-8 * (np.abs(value).sum() or 1.0)
    left_over = total - cost.sum() - value[borne].sum()
    online = model.online.value.round()
    if abs(left_over) > rounding and not model.problem.options.commitment:
        cost += curves.fixed * online
        left_over -= curves.fixed @ online

    added = cost - curves.cost(model.output.value) * online
    added -= model._data.reserve_cost * model.reserve.value
    offers = []
    for product in model._products:
        slope = terms.slope(product.held).by_element(own)
        added -= slope * product.held.value
        offers.append(np.where(np.isnan(product.offer), np.nan, slope))
    added[np.abs(added) < 1e-2 * rounding] = 0.0
    reserve_offer = terms.slope(model.reserve).by_element(own)
    return OwnCosts(added, reserve_offer, offers, abs(left_over) > rounding)
