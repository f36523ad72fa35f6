"""The kinds of reserve that `Model.add_reserve` has declared, as cleared and priced."""

import cvxpy as cp
import numpy as np

from lpvkit.common.arrays import Floats
from lpvkit.errors import SolverError
from lpvkit.reporting.solution import Product, Solution
from lpvkit.solvers.general.editing import Editable
from lpvkit.solvers.general.optimum import find_optimum
from lpvkit.solvers.general.own_costs import OwnCosts
from lpvkit.solvers.general.roles import Roles
from lpvkit.solvers.general.standard_form import StandardForm


def cleared_products(model: Editable, roles: Roles, offers: list[Floats]) -> tuple[Product, ...]:
    """Each product is worth what it saves in the rules that call for it."""
    rounding = 1e-9 * (np.abs(model.output.value).max() or 1.0)
    products = []
    for declared, offer in zip(model._products, offers, strict=True):
        held = np.array(declared.held.value, dtype=float)
        held[np.abs(held) <= rounding] = 0.0
        price = roles.calls_for(declared.held, held == 0)
        name, direction, regulation, *_ = declared
        products.append(Product(name, direction, regulation, offer, held, price))
    return tuple(products)


def price_first_megawatt(
    model: Editable, roles: Roles, solution: Solution, required: Floats, share_bounds: Floats
) -> None:
    """Price the regulation of each generator that holds none, and whose duals are not unique.

    What a first MW of its response is worth is unique. That is split among the products as the
    prices of those who respond are. `required` is the dual of the paper's rule, and `share_bounds`
    that of the floor under each share less that of its cap.
    """
    island = model._data.generators_in_island
    sigma = model._data.imbalance_sigma

    def in_covering_terms(variable: cp.Expression) -> Floats:
        return roles.terms.slope(variable).by_element(roles.covers_response)

    def of_responders(values: Floats) -> Floats:
        return np.asarray(island.T @ (island @ (solution.share * values)))

    kinds = [(solution.reserve_price, required - in_covering_terms(model.reserve))]
    held = solution.reserve.copy()
    for declared, product in zip(model._products, solution.products, strict=True):
        if product.regulation:
            kinds.append((product.price, -in_covering_terms(declared.held)))
            held += product.held

    idle = (held <= 1e-9 * np.abs(solution.output).max()) & (sigma > 0)
    response = model.problem.z_reserve * required + in_covering_terms(model.response_sigma)
    worth = response[idle] - share_bounds[idle] / sigma[idle]
    usual = of_responders(response)[idle]
    scale = worth / np.where(usual > 1e-9, usual, np.inf)
    for price, dual in kinds:
        price[idle] += scale * of_responders(dual)[idle] - dual[idle]


def least_free_reserve(
    model: Editable, costs: OwnCosts, constraints: list[cp.Constraint]
) -> list[tuple[cp.Variable, Floats]]:
    """The least of each free reserve that meets the rules, with all else as it stands."""
    offers = {model.reserve: costs.reserve_offer}
    for product, offer in zip(model._products, costs.product_offers, strict=True):
        offers[product.held] = offer
    free = {held: offer == 0 for held, offer in offers.items() if held.value[offer == 0].any()}
    if not free:
        return []

    copies = {id(held): cp.Variable(held.size) for held in free}
    total = sum(copy.sum() for copy in copies.values())
    rules = []
    for held, is_free in free.items():
        rules.append(cp.multiply(~is_free, copies[id(held)] - held.value) == 0)
    for rule in constraints:
        if any(variable in free for variable in rule.variables()):
            values = {id(variable): cp.Constant(variable.value) for variable in rule.variables()}
            rules.append(rule.tree_copy(values | copies))
    form = StandardForm(cp.Problem(cp.Minimize(total), rules), "CLARABEL")
    try:
        form.show(*find_optimum(form)[0])
    except SolverError:  # any amount is as good, and a note says so
        return []
    return [(held, copies[id(held)].value) for held in free]
