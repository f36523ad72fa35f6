"""One solve of one or more models: from their constraints to checked results."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from lpvkit.common import progress
from lpvkit.common.arrays import Flags, Floats
from lpvkit.errors import CaseError, LpvError, SolverError, listing, named
from lpvkit.problem import Problem, pose
from lpvkit.reporting.solution import Edits, Solution
from lpvkit.result import Result
from lpvkit.solvers.backends import BREAKDOWNS, set_aside, solver_order
from lpvkit.solvers.general import checks, commitment, kinks
from lpvkit.solvers.general.built_in import lost_rules
from lpvkit.solvers.general.diagnosis import infeasible, unbounded
from lpvkit.solvers.general.editing import Editable, Entry
from lpvkit.solvers.general.integers import NoRelaxation
from lpvkit.solvers.general.matrices import require_small
from lpvkit.solvers.general.optimum import Infeasible, Unbounded, find_conflict, find_optimum
from lpvkit.solvers.general.own_costs import own_costs
from lpvkit.solvers.general.prices import Prices, dual_of
from lpvkit.solvers.general.standard_form import PrimalDual, StandardForm
from lpvkit.solvers.general.terms import Splitter, Terms
from lpvkit.solvers.general.validation import as_cost, as_rules, require_convex
from lpvkit.solvers.general.values import value_of


def solve_models(
    given: Iterable[Editable], links: dict[Hashable, Any] | None, integers: tuple[Floats, ...] = ()
) -> list[Result]:
    """A result for each model. `links` is None for a model on its own.

    `integers` holds the integer variables where an earlier solve put them.
    """
    models = list(given) if isinstance(given, Iterable) else []
    if not models or not all(isinstance(model, Editable) for model in models):
        raise CaseError("Give solve_together a list of models, each from Model(case).")
    if not all(hasattr(model, "_extended") for model in models):
        raise CaseError("extend must only edit the model. To solve in between, use Model(case).")
    if len(set(map(id, models))) < len(models):
        raise CaseError("A model is in the list twice. Build one for each with Model(case).")
    if any(model.problem.options.deviation is not None for model in models):
        raise CaseError(
            "Model.solve and extend= cannot price a known deviation. Leave it out, or add it to "
            "the load with case.with_load."
        )
    require_small(
        max(model.case.network.bus_count for model in models),
        sum(model.flow.size + len(model._data.pairs) for model in models),
    )
    solve = _Solve(models, links)
    try:
        with progress.shown():
            solve.fix_integers(integers)
            results = solve.results()
    except LpvError:
        for variable in solve.problem.variables():  # they hold a proof or a wrong answer
            variable.save_value(None)
        raise

    # A cost that was written into the class shows only now. It is priced as an added one.
    model = models[0]
    if results[0].solution.edits is None and results[0].added_cost:
        model._built_in_cost = None
        model._fingerprint_then = model._fingerprint()
        return solve_models(models, links, results[0].solution.integers)
    return results


def commit(model: Editable) -> tuple[Flags, list[str]]:
    """Who runs in an unchanged model, and the notes on that. It is not priced."""
    solve = _Solve([model], None)
    with progress.shown():
        solve.fix_integers(())
    return model.online.value > 0.5, solve.notes


class _Solve:
    def __init__(self, models: list[Editable], links: dict[Hashable, Any] | None) -> None:
        self.models = models
        self.together = links is not None
        self.links = links or {}
        self.notes: list[str] = []
        self.integers: tuple[Floats, ...] = ()
        self.entries: list[Entry] = []
        changed_costs = []
        link_rules = as_rules(self.links)
        for number, model in enumerate(models):
            place = f" of model {number}" if self.together else ""
            for name, rules in model._rules().items():
                if name in self.links:
                    raise CaseError(f"A link and a model's constraint are both named {name!r}.")
                self.entries += [Entry(name, rule, model, place) for rule in rules]
            model._require_no_strays(link_rules)
            if model.cost is not model._built_in_cost:
                changed_costs.append((f"the cost{place}", cp.Minimize(as_cost(model.cost))))
        for name, rules in link_rules.items():
            self.entries += [Entry(name, rule, None, "") for rule in rules]

        self.added = [entry for entry in self.entries if not entry.built_in]
        changes = [(f"the constraint {e}", e.constraint) for e in self.added] + changed_costs
        self.changes_in_words = listing(dict.fromkeys(name for name, _ in changes))
        own = {v.id for model in models for v in model._variables.values() if v.size}
        require_convex(changes, own)

        constraints = [entry.constraint for entry in self.entries]
        constraints += [c for model in models for c in model._definitions.values()]
        each_once = list({constraint.id: constraint for constraint in constraints}.values())
        cost = cp.sum(cp.hstack([as_cost(model.cost) for model in models]))
        self.problem = cp.Problem(cp.Minimize(cost), each_once)

    def fix_integers(self, earlier: tuple[Floats, ...]) -> None:
        """Hold any integer variables at their best values, or else at those of an earlier solve."""
        variables = commitment.integer_variables(self.problem)
        if not variables:
            return
        choice = commitment.Choice(earlier)
        if [variable.shape for variable in variables] != [values.shape for values in earlier]:
            choice = self._best_choice()
        self.integers = choice.values
        self.notes += [*commitment.fixed_notes(self.problem), *choice.notes]
        self.problem = commitment.held_at(self.problem, choice)

    def _best_choice(self) -> commitment.Choice:
        form = self._form(commitment.relaxed(self.problem), "CLARABEL")
        try:
            return commitment.choose(form, self.models)
        except NoRelaxation as failure:
            try:
                find_optimum(form)
            except SolverError as error:
                self._raise_if_proven(form, error)
            raise SolverError(
                f"The search for a commitment could not start, with the status '{failure}'. Look "
                "for numbers of very different sizes."
            ) from None

    def _form(self, problem: cp.Problem, solver: str) -> StandardForm:
        try:
            return StandardForm(problem, solver, held=bool(self.integers))
        except NotImplementedError as error:
            message = f"Model cannot price {error}. Look at {self.changes_in_words}."
            raise CaseError(message) from None

    def results(self) -> list[Result]:
        """Solve, see from a second optimum what is not unique, check the first, and price it."""
        form, optimum, nearby = self._optimum()
        edited = self.together or self.models[0]._changes()
        splitter = Splitter(form, self.entries) if edited else None

        def show(point: PrimalDual) -> list[tuple[Editable, Terms | None]]:
            form.show(*point)
            if splitter is None:
                return [(model, None) for model in self.models]
            terms = splitter.terms(point)
            return [(model, terms.about(model)) for model in self.models]

        others = [Prices(model, terms).solution for model, terms in show(nearby)]
        other_duals = [entry.dual for entry in self.added]
        solved = show(optimum)
        self._note_loose_duals(other_duals)
        prices = [Prices(model, terms) for model, terms in solved]
        not_unique = [
            list(kinks.differences(model, priced.solution, other))
            for model, priced, other in zip(self.models, prices, others, strict=True)
        ]

        checked = checks.Checked(form, self.models, self.entries)
        checked.tighten_cones(optimum)
        for model, terms in solved:
            costs = None if terms is None else own_costs(model, terms)
            checked.break_ties(model, _as_committed(model), costs)
        if checked.moved:
            prices = [Prices(model, terms) for model, terms in solved]
        for priced in prices:
            priced.require_sums()
        return [
            self._result(model, terms, priced, form.solver, notes)
            for (model, terms), priced, notes in zip(solved, prices, not_unique, strict=True)
        ]

    def _optimum(self) -> tuple[StandardForm, PrimalDual, PrimalDual]:
        """The answer of the first solver that finds one."""
        chosen = [model._options.solver for model in self.models]
        forced = next((solver for solver in chosen if solver is not None), None)
        failures = []
        for solver in solver_order(forced):
            progress.report(f"running {solver} on the model")
            form = self._form(self.problem, solver)
            try:
                optimum, nearby = find_optimum(form)
            except (SolverError, *BREAKDOWNS) as error:
                self._raise_if_proven(form, error)
                failures.append(set_aside(solver, error))
                continue
            self.notes += failures
            return form, optimum, nearby
        advice = "Look for numbers of very different sizes"
        if self.changes_in_words:
            advice += (
                f" in {self.changes_in_words}, for a limit that can only just be met, or for a "
                "root or logarithm near zero"
            )
        raise SolverError(f"{' '.join(failures)} {advice}.")

    def _raise_if_proven(self, form: StandardForm, error: Exception) -> None:
        """Say why there is no optimum, if it can be shown that there is none."""
        proof = find_conflict(form)
        if proof is None and isinstance(error, Infeasible):
            proof = error.args[0]
        if proof is not None:
            large = np.abs(proof) > 1e-5 * np.abs(proof).max()
            form.show(np.zeros(len(form.c)), np.where(large, proof, 0.0))
            raise infeasible(self.entries, self.models) from None
        if isinstance(error, Unbounded):
            form.show(error.args[0], np.zeros(len(form.b)))
            raise unbounded(self.entries, self.models, self.problem.objective) from None

    def _note_loose_duals(self, other_duals: list[Any]) -> None:
        loose: dict[str, None] = {}
        for entry, other in zip(self.added, other_duals, strict=True):
            dual = entry.dual
            change = np.where(_idle_in_product(entry), 0.0, dual - other)
            if np.abs(change).max(initial=0) > 1e-7 * np.abs(dual).max(initial=1):
                loose[str(entry)] = None
        if loose:
            self.notes.append(f"Not unique: the {named('dual', loose, most=4)}.")

    def _result(
        self,
        model: Editable,
        terms: Terms | None,
        prices: Prices,
        solver: str,
        not_unique: list[str],
    ) -> Result:
        solution = prices.solution
        solution.solver = solver
        solution.integers = self.integers
        notes = [*solution.notes, *not_unique, *self.notes, *lost_rules(model, self.added)]
        solution.notes = list(dict.fromkeys(notes))
        rules = {**model.constraints, **self.links}
        solution.duals = {name: dual_of(rule) for name, rule in rules.items()}

        title = [model.problem.title, model._changes()]
        if self.together:
            title.append(f"one of {len(self.models)} cleared together")
        options = model._options_again(self.together)
        problem = _as_committed(model)
        problem = replace(problem, title="; ".join(filter(None, title)), options=options)
        _blank_unsupplied(solution, problem)
        if terms is not None:
            solution.edits = self._edits(model, terms, prices)

        cost = float(value_of(as_cost(model.cost)))
        added = cost - Result(model.case, problem, solution).cost
        rounding = 1e-11 * abs(cost) if terms is not None else 1e-6 * max(abs(cost), 1.0)
        solution.added_cost = added if abs(added) > rounding else 0.0
        return Result(model.case, problem, solution)

    def _edits(self, model: Editable, terms: Terms, prices: Prices) -> Edits:
        """What settlement needs to know of a model's changes."""
        costs = own_costs(model, terms)
        names = [str(e.name) for e in self.added if e.model is model or e.model is None]
        # A replay counts regulation, and so knows the rules that size it.
        regulation = {product.held.id for product in model._products if product.regulation}
        known = {str(e.name) for e in self.added if regulation & _variable_ids(e)}
        known |= set(map(str, model._built_in))
        changed = [str(name) for name in model._built_in if not model._kept(name)]
        if regulation and "reserve" in changed:
            changed.remove("reserve")
        binding = set(terms.rule[(terms.steepness > 1e-9) & ~terms.in_cost])
        return Edits(
            energy_price=prices.injection_price[model.case.generator_bus],
            reserve_offer=costs.reserve_offer,
            added_cost=costs.added,
            linked=self._linked(model, terms),
            collected=prices.collected,
            ratings=prices.ratings,
            added=tuple(dict.fromkeys(name for name in names if name not in known)),
            changed=tuple(changed),
            binding=tuple(name for name in dict.fromkeys(names) if name in binding),
            own_variables=self._users_variables(terms),
            unowned_cost=costs.unowned,
        )

    def _users_variables(self, terms: Terms) -> tuple[str, ...]:
        """Their names. cvxpy numbers the unnamed ones afresh in each solve, so those share one."""
        names: dict[str, None] = {}
        for variable in self.problem.variables():
            if not hasattr(variable, "of_a_model") and terms.count(variable).any():
                unnamed = variable.name() == f"var{variable.id}"
                names["(unnamed)" if unnamed else variable.name()] = None
        return tuple(names)

    def _linked(self, model: Editable, terms: Terms) -> Flags:
        """The generators that a term ties to another model, directly or by the user's variables."""
        own = terms.count(*model._variables.values())
        elsewhere = terms.variables - own - terms.own_variables > 0
        tied = np.isin(terms.family, terms.family[elsewhere])
        held = [terms.holds(variable).by_element(tied) for variable in model._of_generators()]
        return np.any(held, axis=0)


def _as_committed(model: Editable) -> Problem:
    """A solved model's problem, with only the generators that run."""
    if not model.problem.options.commitment:
        return model.problem
    return pose(model.case, model.problem.options, model.online.value > 0.5)


def _blank_unsupplied(solution: Solution, problem: Problem) -> None:
    """An island in which the market has switched everything off has no prices."""
    unsupplied = np.ones(len(solution.lmp), dtype=bool)
    for area in problem.areas:
        unsupplied[area.sources] = False
    for name in ("lmp", "lmp_added", "lpv_reserve", "lpv_congestion", "lpv_added"):
        price = getattr(solution, name)
        if price is not None:
            price[unsupplied] = np.nan


def _variable_ids(entry: Entry) -> set[int]:
    return {variable.id for variable in entry.constraint.variables()}


def _idle_in_product(entry: Entry) -> Flags:
    """Where a rule by generator is on a product that one does not hold. Such a dual is no price."""
    idle = np.zeros(len(entry.dual), dtype=bool)
    for product in entry.model._products if entry.model else ():
        if product.held.id in _variable_ids(entry) and product.held.size == len(idle):
            idle |= product.held.value < 1e-9
    return idle
