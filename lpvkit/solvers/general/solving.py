"""One solve of one or more models: from their constraints to checked results."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from lpvkit.common import progress
from lpvkit.common.arrays import Flags
from lpvkit.errors import CaseError, LpvError, SolverError, listing, named
from lpvkit.reporting.solution import Edits
from lpvkit.result import Result
from lpvkit.solvers.backends import solver_order
from lpvkit.solvers.general import checks, kinks
from lpvkit.solvers.general.admission import as_cost, as_rules, require_convex
from lpvkit.solvers.general.diagnosis import infeasible, unbounded
from lpvkit.solvers.general.editing import Editable, Entry
from lpvkit.solvers.general.matrices import require_small
from lpvkit.solvers.general.optimum import Infeasible, Unbounded, find_conflict, find_optimum
from lpvkit.solvers.general.own_costs import OF_GENERATORS, own_costs
from lpvkit.solvers.general.prices import Prices, dual_of
from lpvkit.solvers.general.standard_form import PrimalDual, StandardForm
from lpvkit.solvers.general.terms import Splitter, Terms


def solve_models(given: Iterable[Editable], links: dict[Hashable, Any] | None) -> list[Result]:
    """A result for each model. `links` is None for a model on its own."""
    models = list(given) if isinstance(given, Iterable) else []
    if not models or not all(isinstance(model, Editable) for model in models):
        raise CaseError("Give solve_together a list of models, each from Model(case).")
    if not all(hasattr(model, "_extended") for model in models):
        raise CaseError("extend must only edit the model. To solve in between, use Model(case).")
    if len(set(map(id, models))) < len(models):
        raise CaseError("A model is in the list twice. Build one for each with Model(case).")
    require_small(
        max(model.case.network.bus_count for model in models),
        sum(model.flow.size + len(model._data.pairs) for model in models),
    )
    solve = _Solve(models, links)
    try:
        with progress.shown():
            return solve.results()
    except LpvError:
        for variable in solve.problem.variables():  # they hold a proof or a wrong answer
            variable.save_value(None)
        raise


class _Solve:
    def __init__(self, models: list[Editable], links: dict[Hashable, Any] | None) -> None:
        self.models = models
        self.together = links is not None
        self.links = links or {}
        self.notes: list[str] = []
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
            offers = model._data.reserve_cost
            if terms is not None:
                offers = own_costs(model, terms).reserve_offer
            checked.break_ties(model, offers)
        if checked.moved:
            prices = [Prices(model, terms) for model, terms in solved]
        return [
            self._result(model, terms, priced, form.solver, notes)
            for (model, terms), priced, notes in zip(solved, prices, not_unique, strict=True)
        ]

    def _optimum(self) -> tuple[StandardForm, PrimalDual, PrimalDual]:
        """The answer of the first solver that finds one."""
        chosen = [model._options.solver for model in self.models]
        forced = next((solver for solver in chosen if solver is not None), None)
        for solver in solver_order(forced):
            progress.report(f"running {solver} on the model")
            try:
                form = StandardForm(self.problem, solver)
            except NotImplementedError as error:
                message = f"Model cannot price {error}. Look at {self.changes_in_words}."
                raise CaseError(message) from None
            try:
                return form, *find_optimum(form)
            except SolverError as error:
                self._raise_if_proven(form, error)
                self.notes.append(f"{solver} was set aside: {error}.")
        advice = "Look for numbers of very different sizes"
        if self.changes_in_words:
            advice += (
                f" in {self.changes_in_words}, for a limit that can only just be met, or for a "
                "root or logarithm near zero"
            )
        raise SolverError(f"{' '.join(self.notes)} {advice}.")

    def _raise_if_proven(self, form: StandardForm, error: SolverError) -> None:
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
            if np.abs(dual - other).max(initial=0) > 1e-7 * np.abs(dual).max(initial=1):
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
        notes = [*solution.notes, *not_unique, *checks.unbalanced(model), *self.notes]
        solution.notes = list(dict.fromkeys(notes))
        rules = {**model.constraints, **self.links}
        solution.duals = {name: dual_of(rule) for name, rule in rules.items()}

        title = [model.problem.title, model._changes()]
        if self.together:
            title.append(f"one of {len(self.models)} cleared together")
        options = model._options_again(self.together)
        problem = replace(model.problem, title="; ".join(filter(None, title)), options=options)
        if terms is not None:
            solution.edits = self._edits(model, terms, prices)
            cost = float(as_cost(model.cost).value)
            added = cost - Result(model.case, problem, solution).cost
            solution.added_cost = added if abs(added) > 1e-11 * abs(cost) else 0.0
        return Result(model.case, problem, solution)

    def _edits(self, model: Editable, terms: Terms, prices: Prices) -> Edits:
        """What settlement needs to know of a model's changes."""
        costs = own_costs(model, terms)
        names = [str(e.name) for e in self.added if e.model is model or e.model is None]
        built_in = list(map(str, model._built_in))
        binding = set(terms.rule[(terms.steepness > 1e-9) & ~terms.in_cost])
        return Edits(
            energy_price=prices.injection_price[model.case.generator_bus],
            reserve_offer=costs.reserve_offer,
            added_cost=costs.added,
            linked=self._linked(model, terms),
            collected=prices.collected,
            ratings=prices.ratings,
            added=tuple(dict.fromkeys(name for name in names if name not in built_in)),
            changed=tuple(str(name) for name in model._built_in if not model._kept(name)),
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
        held = [terms.holds(model._variables[name]).by_element(tied) for name in OF_GENERATORS]
        return np.any(held, axis=0)
