"""What each term of a changed model does, as its slopes show.

A term with the slopes of a line limit, a balance or a reserve requirement counts as that built-in
rule, so that typing one again changes no price or bill. Any other is an added rule, with a part of
its own in the prices. No term is judged by its name.
"""

from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.solvers.general.editing import Editable, LineGroup, line_groups
from lpvkit.solvers.general.own_costs import is_own_cost, sole_generator
from lpvkit.solvers.general.terms import Entries, Terms

ALIKE = 1e-7  # slopes that differ by less, relative to their size, are the same
PROBES = 3  # random injections. Two flows that answer them all in proportion are proportional.
IN_A_LIMIT = (
    *("output", "load", "curtailed", "flow_angle"),
    *("line_sigma", "line_overload", "outage_sigma", "outage_overload"),
)


class TypedLimit(NamedTuple):
    """A term that is the limit of a line."""

    term: int
    group: str  # "line" or "outage"
    row: int  # in that group
    shadow: float
    soft: bool  # whether the model's overload eases it


class EnergyParts(NamedTuple):
    """What each rule adds to the price of load. The three sum to it, and are rules × sources."""

    balance: Floats  # the price of energy, if the rule stands for the balance
    network: Floats  # the rest of what it adds to the price of an injection
    load: Floats  # what it adds to the price of load alone


class Roles:
    """The terms of one model that have any slope, sorted by what they do."""

    def __init__(self, model: Editable, terms: Terms) -> None:
        self.model = model
        self.data = model._data
        # A generator's cost takes no part in any price, unless it depends on its response.
        offer = is_own_cost(model, terms) & (terms.count(model.response_sigma) == 0)
        self.terms = terms.where((terms.steepness > 0) & ~offer)
        self.output = self.terms.slope(model.output)
        self.reserve = self.terms.slope(model.reserve)
        self.load = self.terms.slope(model.load)
        self.angle = self.terms.slope(model._variables["flow_angle"])
        self.rules, self._rule = np.unique(self.terms.rule.astype(str), return_inverse=True)

    def by_rule(self, slopes: Entries, chosen: Flags) -> Floats:
        """The sum of some terms' slopes, with a row for each name in `rules`."""
        table = np.zeros((len(self.rules), slopes.shape[1]))
        values = np.where(chosen[slopes.term], slopes.value, 0.0)
        np.add.at(table, (self._rule[slopes.term], slopes.element), values)
        return table

    @cached_property
    def is_added(self) -> Flags:
        """The terms that stand for no built-in rule."""
        return ~self.is_margin & ~self.covers_response & ~self._is_line_limit

    # Reserve

    @cached_property
    def _is_generators_rule(self) -> Flags:
        return ~self.terms.in_cost & (sole_generator(self.model, self.terms) >= 0)

    @cached_property
    def _margin_duals(self) -> Floats:
        """What each term's dual would be, were it the rule that keeps a generator's margin."""
        if self.model.problem.reserves:
            return -self.reserve.total()
        return np.abs(self.output.total())

    @cached_property
    def is_margin(self) -> Flags:
        """The terms that ask a generator to keep room for z times the σ of its response."""
        dual = self._margin_duals
        expected = self.model.problem.z_reserve * dual
        response = self.terms.slope(self.model.response_sigma).total()
        alike = np.abs(response - expected) <= ALIKE * dual
        floor = self.terms.only(self.model.reserve)
        return self._is_generators_rule & (dual > 0) & alike & ~floor & ~self.covers_response

    @cached_property
    def covers_response(self) -> Flags:
        """The terms in which a generator's product for regulation backs its response."""
        calls = np.zeros(len(self.terms), dtype=bool)
        for product in self.model._products:
            if product.regulation:
                calls |= self.terms.slope(product.held).total() < 0
        if not calls.any():
            return calls
        response = self.terms.slope(self.model.response_sigma).total()
        return self._is_generators_rule & calls & (response > 0)

    def margin_duals(self) -> Floats:
        """By generator, the duals of those terms. Without reserves, one at p_min is negative."""
        if self.model.problem.reserves:
            return -self.reserve.by_element(self.is_margin)
        return self.output.by_element(self.is_margin)

    def calls_for(self, held: cp.Expression, idle: Flags) -> Floats:
        """By generator, what a MW of some reserve saves in the added terms that call for it.

        For a generator that holds none, a floor under it is only the bound at zero.
        """
        slope = self.terms.slope(held)
        saving = slope._replace(value=np.maximum(-slope.value, 0))
        calls = ~self.is_margin & ~is_own_cost(self.model, self.terms)
        floors = self._is_generators_rule & self.terms.only(held)
        return saving.by_element(calls) - np.where(idle, saving.by_element(floors), 0.0)

    def share_bounds(self) -> Floats:
        """By generator, the duals of floors under its share, less those of caps."""
        bounds = self._is_generators_rule & self.terms.only(self.model.share)
        return -self.terms.slope(self.model.share).by_element(bounds)

    # Energy

    @cached_property
    def _is_symmetric(self) -> Flags:
        """The terms in which a MW more from each generator is like a MW less load at its bus."""
        size = self.output.size()
        if not len(self.load.term):
            return size == 0
        at_generators = self.load.matrix()[:, self.model.case.generator_bus]
        return abs(self.output.matrix() + at_generators).sum(axis=1) <= ALIKE * size

    @cached_property
    def _energy_price(self) -> Floats:
        """Terms × islands: its dual, if a term stands for the island's balance."""
        members = self.data.generators_in_island
        # While the built-in balance holds, a rule such as output ≥ 0.9 load is no second one.
        plausible = self._is_symmetric
        if not self.model._kept("balance"):
            plausible = self.terms.count(self.model.load) > 0
        if not self.output.size()[plausible].any():
            return np.zeros((len(self.terms), members.shape[0]))
        output = self.output.matrix()
        price = -(output @ members.T).toarray() / members.sum(axis=1)
        uneven = abs(output + sp.csr_array(price) @ members).sum(axis=1)
        uniform = uneven <= ALIKE * self.output.size()
        return np.where((uniform & plausible)[:, None], price, 0.0)

    @cached_property
    def _is_on_injections(self) -> Flags:
        """The terms that write a rule of the network in output and load, and not in flow."""
        symmetric = self._is_symmetric & ~self._energy_price.any(axis=1)
        plain = symmetric & (self.output.size() > 0)
        # An element that holds no generator, such as one bus of many, is of its rule's kind.
        same_rule = np.isin(self._rule, self._rule[plain & ~self.terms.in_cost])
        return plain | (symmetric & same_rule & (self.reserve.size() == 0))

    def energy_parts(self) -> EnergyParts:
        """Split what the rules add to the LMP. Line limits that were typed again are left out."""
        source_bus = self.model.case.source_bus
        by_island = np.zeros((len(self.rules), self._energy_price.shape[1]))
        np.add.at(by_island, self._rule, self._energy_price)
        balance = (by_island @ self.data.buses_in_island)[:, source_bus]

        whole = self.by_rule(self.load, np.ones(len(self.terms), dtype=bool))
        injected = self.by_rule(self.load, self._is_on_injections | self._is_line_limit)
        load = whole - balance - injected[:, source_bus]

        network = self.by_rule(self.load, self._is_on_injections & ~self._is_line_limit)
        network = network[:, source_bus]
        on_angles = self.by_rule(self.angle, ~self._is_line_limit)
        if on_angles.any():
            network -= self.data.on_injections(on_angles)[:, source_bus]
        return EnergyParts(balance, network, load)

    # Lines

    @cached_property
    def _is_line_limit(self) -> Flags:
        return np.isin(np.arange(len(self.terms)), [limit.term for limit in self.line_limits])

    @cached_property
    def line_limits(self) -> list[TypedLimit]:
        """The terms that have the slopes of flow + z σ ≤ limit, for one line and one outage."""
        model = self.model
        variables = [model._variables[name] for name in IN_A_LIMIT if name in model._variables]
        possible = ~self.terms.in_cost & self.terms.only(*variables) & self._is_symmetric
        possible &= self.angle.size() + self.load.size() > 0
        if not possible.any():
            return []

        answers, flows = self._probe()
        found: dict[int, TypedLimit] = {}
        for group in line_groups(model):
            others = [other.sigma for other in line_groups(model) if other.name != group.name]
            elsewhere = np.sum([self.terms.slope(sigma).size() for sigma in others], axis=0)
            terms = np.flatnonzero(possible & (elsewhere == 0) & answers.any(axis=1))
            for limit in self._match(group, terms, answers, group.lines.after @ flows):
                found.setdefault(limit.term, limit)
        return list(found.values())

    def _probe(self) -> tuple[Floats, Floats]:
        """How each term and each line's flow answer some random, balanced injections."""
        members = self.data.buses_in_island
        bus_count = members.shape[1]
        injection = np.random.default_rng(0).normal(size=(bus_count, PROBES))
        means = (members @ injection) / members.sum(axis=1)[:, None]
        injection -= members.T @ means

        _, _, angle_to_flow = self.data.power_flow
        angles = self.data.angles(injection)
        answers = self.angle.matrix() @ angles - self.load.matrix()[:, :bus_count] @ injection
        return answers, angle_to_flow @ angles

    def _match(
        self, group: LineGroup, terms: Ints, answers: Floats, flows: Floats
    ) -> list[TypedLimit]:
        """Those of some terms that are a limit on a line of this group."""
        z = self.model.problem.z_line
        margin = z * group.lines.sigma(self.data.pickup(self.model.share.value))
        room = np.abs(group.lines.limit - np.abs(group.flow.value) - margin)
        without_margin = np.flatnonzero(margin <= ALIKE * self.data.sigma.max())
        on_sigma = self.terms.slope(group.sigma).matrix()
        overload = self.model._variables.get(f"{group.name}_overload")
        soft = np.zeros(len(self.terms)) if overload is None else self.terms.count(overload)
        squares = np.maximum(np.square(flows).sum(axis=1), 1e-300)

        found = []
        for term in terms.tolist():
            entries = slice(on_sigma.indptr[term], on_sigma.indptr[term + 1])
            sigma_slope = on_sigma.data[entries]
            if len(sigma_slope) > 1:
                continue
            rows = on_sigma.indices[entries] if len(sigma_slope) else without_margin
            shadow = flows[rows] @ answers[term] / squares[rows]
            miss = np.abs(shadow[:, None] * flows[rows] - answers[term]).max(axis=1)
            alike = miss <= ALIKE * np.abs(answers[term]).max()
            if len(sigma_slope):
                alike &= np.abs(sigma_slope - z * np.abs(shadow)) <= ALIKE * np.abs(shadow)
            if alike.any():  # Lines in series answer alike, so take the one nearest to its limit.
                best = np.flatnonzero(alike)[np.argmin(room[rows[alike]])]
                price = abs(float(shadow[best]))
                found.append(TypedLimit(term, group.name, int(rows[best]), price, soft[term] > 0))
        return found
