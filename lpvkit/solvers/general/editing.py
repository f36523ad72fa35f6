"""What a user has changed in a model, and whether it can be solved again with those changes."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lpvkit.case import Case
from lpvkit.common.arrays import Floats
from lpvkit.common.display import printable
from lpvkit.errors import CaseError, listing
from lpvkit.problem import Options, pose
from lpvkit.solvers.general.declaring import Declared, declare
from lpvkit.solvers.general.matrices import Lines, Matrices
from lpvkit.solvers.general.repeating import BY_HAND, SUBCLASS, TOGETHER, Repeatable, digest
from lpvkit.solvers.general.validation import Rules, as_list, as_rules
from lpvkit.solvers.scope import BUILT_IN_RULES

Loose = cp.Constraint | cp.Minimize | cp.Maximize  # of no effect unless a model holds them
EDITED_IN_PLACE = ("constraints", "_built_in", "_products", "_variables")
NUDGE = 1e-6  # of each load and σ, to see whether `extend` copies them


class Editable:
    """The bookkeeping of `Model`, and all that this folder needs to know of one."""

    # The formulation sets these.
    constraints: dict[Hashable, Any]
    cost: cp.Expression
    online: cp.Expression
    output: cp.Expression
    reserve: cp.Expression
    share: cp.Expression
    curtailed: cp.Expression
    load: cp.Expression
    sigma: cp.Expression
    total_sigma: cp.Expression
    response_sigma: cp.Expression
    flow: cp.Expression
    outage_flow: cp.Expression

    def __init__(self, case: Case, options: Mapping[str, Any]) -> None:
        self._case = case
        self._options = Options.of(options)
        self.problem = pose(case, self._options)
        self._data = Matrices(case, self.problem)
        self._definitions: dict[str, cp.Constraint] = {}
        self._variables: dict[str, cp.Expression] = {}
        self._products: list[Declared] = []
        self._built_in: dict[Hashable, Any] = {}
        self._built_in_cost: cp.Expression | None = None
        self._changed_by_subclass = False

    @property
    def case(self) -> Case:
        """The case that it was built from."""
        self._case_was_read = True
        return self._case

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self).get("_fixed", ()):
            raise CaseError(
                f"model.{name} cannot be replaced. Add a rule about it to model.constraints, or "
                "build a new Model from a changed case."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        names = listing(self.constraints, most=30)
        return f"Model of {self.case.name}: {self.problem.title}\n  Constraints: {names}"

    def __str__(self) -> str:
        return printable(repr(self))

    # Building

    def _variable(self, name: str, size: int, boolean: bool = False) -> cp.Expression:
        variable = cp.Constant(np.zeros(0))
        if size:
            variable = cp.Variable(size, name=name, boolean=boolean)
        variable.of_a_model = True
        self._variables[name] = variable
        return variable

    def _share_max(self) -> Floats:
        """A generator can take a share if it offers the paper's reserve, or any for regulation."""
        most = self._data.share_max
        for product in self._products:
            if product.regulation:
                most = np.where(product.most > 0, np.inf, most)
        return most

    @contextmanager
    def _declaring(self, name: str, offer: Any, direction: str, agc: bool) -> Iterator[Declared]:
        """Check a product. The rules and the cost that are written inside count as built in."""
        before = dict(self.constraints)
        gone = [rule for rule in self._built_in if not self._kept(rule)]
        replaced = [rule for rule in gone if rule in before]
        product = declare(
            self._data, name, offer, direction, agc, self._built_in | before, replaced
        )
        self._variables[product.held.name()] = product.held
        self._products.append(product)
        cost_is_built_in = self.cost is self._built_in_cost
        yield product

        for rule, written in list(self.constraints.items()):
            if written is before.get(rule):
                continue
            self._built_in[rule] = written
            if rule in replaced:
                self.constraints[rule] = before[rule]
            elif rule in gone:
                del self.constraints[rule]
        if cost_is_built_in:
            self._built_in_cost = self.cost

    def _finish(self) -> None:
        """Remember what is built in, and then let `extend` change it."""
        public = {name for name in vars(self) if not name.startswith("_")}
        self._fixed = (public - {"cost", "constraints"}) | {"case"}
        self._remember_built_in()
        extend = self._options.extend
        if extend is not None:
            if not callable(extend):
                raise CaseError(f"extend is {extend!r}; give a function that edits a model.")
            function = extend.function if isinstance(extend, Repeatable) else extend
            repeatable = Repeatable(function, self._extend(function))
            self._options = replace(self._options, extend=repeatable)
        self._extended = self._state()  # held, so that no other object takes one of their ids
        self._fingerprint_then = self._fingerprint()

    def _remember_built_in(self) -> None:
        """Only the paper's own rules are built in, and those of commitment and of products."""
        names = BUILT_IN_RULES | self._built_in.keys()
        self._built_in = {name: rule for name, rule in self.constraints.items() if name in names}
        self._built_in_cost = self.cost
        base = next(kind for kind in type(self).__mro__ if Editable in kind.__bases__)
        if type(self) is base:
            return

        # A subclass may have written something else under one of those names.
        plain: Any = base(self._case, **replace(self._options, extend=None).arguments())
        for product in self._products:
            offer = product.offer
            plain.add_reserve(product.name, offer, product.direction, regulation=product.regulation)
        self._built_in = dict(plain._built_in)
        for name, rule in plain._built_in.items():
            if digest([self.constraints.get(name)]) == digest([rule]):
                self._built_in[name] = self.constraints[name]
        if digest([self.cost]) != digest([plain.cost]):
            self._built_in_cost = None
        self._changed_by_subclass = bool(self._changes())

    def _extend(self, function: Callable[[Any], object]) -> bytes:
        """Let a function edit the model, unless it copies load or σ. Returns a digest of its edits.

        A copy moves with the case but has no dual, so the prices would not be slopes. The function
        is first shown a case with slightly other values. If it never looks, that run stands.
        """
        case = self._case
        as_built = {name: copy(getattr(self, name)) for name in EDITED_IN_PLACE}
        as_built |= {"cost": self.cost, "_built_in_cost": self._built_in_cost}
        scale = 1 + NUDGE * np.random.default_rng(0).uniform(1, 2, len(case.sources))
        nudged = {name: scale * case.by_source(name) for name in ("load_mw", "sigma_mw")}
        self._case = case.with_sources(**nudged)
        self._case_was_read = False
        trial = None
        try:
            trial = self._edit(function)
        except Exception:
            if not self._case_was_read:
                raise
        finally:
            self._case = case
        if trial is not None and not self._case_was_read:
            return trial

        vars(self).update(as_built)
        made = self._edit(function)
        if trial is not None and trial != made:
            raise CaseError(
                "extend copies a load or a σ out of model.case. The prices would leave out its "
                "slope, so use model.load or model.sigma instead. For a number that is meant to "
                "stay fixed, work it out before the function."
            )
        return made

    def _edit(self, function: Callable[[Any], object]) -> bytes:
        self._require_used(function(self))
        return self._digest()

    # Slips that would lose a rule without a word

    def _require_used(self, returned: Any) -> None:
        """Refuse a rule that `extend` returns, and does not add."""
        known = {id(item) for item in (*self._state(), *self._built_in.values())}
        lost = Loose if self._changes() else Loose | cp.Expression
        if any(isinstance(item, lost) and id(item) not in known for item in _as_items(returned)):
            raise CaseError(
                "What extend returns is not used. It must edit the model: "
                "model.constraints['name'] = ..., or model.cost += ..."
            )

    def _require_no_strays(self, links: Rules) -> None:
        """Refuse a rule or an objective that is only an attribute, as other tools would take it."""
        known = {id(item) for item in (*self._state(), *self._built_in.values())}
        known |= {id(link) for several in links.values() for link in several}
        for name, value in vars(self).items():
            if name.startswith("_"):
                continue
            if any(isinstance(item, Loose) and id(item) not in known for item in _as_items(value)):
                raise CaseError(
                    f"model.{name} is not used. Put a rule in model.constraints[{name!r}], and "
                    "what is to be minimised in model.cost."
                )

    # What has changed

    def _rules(self) -> Rules:
        if not isinstance(self.constraints, Mapping):
            raise CaseError("model.constraints must stay a dict: model.constraints['name'] = ...")
        return as_rules(self.constraints)

    def _of_generators(self) -> list[cp.Expression]:
        """The variables that have an element for each generator."""
        names = ("online", "output", "reserve", "share", "response_sigma")
        own = [self._variables[name] for name in names if name in self._variables]
        return own + [product.held for product in self._products]

    def _state(self) -> list[Any]:
        """The cost and every constraint."""
        return [self.cost, *(rule for rules in self._rules().values() for rule in rules)]

    def _kept(self, name: Hashable) -> bool:
        """Whether a built-in constraint is in force, as it was built."""
        return name in self._built_in and self.constraints.get(name) is self._built_in[name]

    def _digest(self) -> bytes:
        """The same for two models of any cases, if the same changes were made to both."""
        added = [rules for name, rules in self._rules().items() if not self._kept(name)]
        cost = None if self.cost is self._built_in_cost else self.cost
        kept = [self._kept(name) for name in self._built_in]
        products = [(p.name, p.direction, p.regulation, p.offer) for p in self._products]
        return digest([added, cost, kept, products])

    def _fingerprint(self) -> list[Any]:
        """Differs after any edit, a parameter's new value included."""
        return [*map(id, self._state()), self._digest()]

    def _changes(self) -> str:
        """What differs from the paper's model, in words. Empty if nothing does."""
        new = [name for name in self._rules() if not self._kept(name)]
        groups: dict[str, list[Hashable]] = {
            "declared": [product.name for product in self._products],
            "added": [name for name in new if name not in self._built_in],
            "replaced": [name for name in new if name in self._built_in],
            "deleted": [name for name in self._built_in if name not in self.constraints],
        }
        words = [f"{verb} {listing(names, most=3)}" for verb, names in groups.items() if names]
        if self.cost is not self._built_in_cost:
            words.append("changed the cost")
        return "; ".join(words)

    def _options_again(self, together: bool) -> Options:
        """The options that give the same market for another case, or that refuse to."""
        if together:
            return replace(self._options, extend=TOGETHER)
        if self._changed_by_subclass:
            return replace(self._options, extend=SUBCLASS)
        if self._fingerprint() != self._fingerprint_then:
            return replace(self._options, extend=BY_HAND)
        return self._options


def _as_items(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else as_list(value)


class Entry(NamedTuple):
    """A constraint of a solve. A link between models has no model."""

    name: Hashable
    constraint: cp.Constraint
    model: Editable | None
    place: str  # which model, if there are several

    @property
    def built_in(self) -> bool:
        return self.model is not None and self.model._kept(self.name)

    @property
    def dual(self) -> Any:
        """Its present dual, flat. For a cone, that of its first argument."""
        return np.ravel(self.constraint.dual_variables[0].value).copy()

    def __str__(self) -> str:
        return f"{self.name!r}{self.place}"


class LineGroup(NamedTuple):
    """The lines of a model as they stand ("line"), or its lines after outages ("outage")."""

    name: str
    lines: Lines
    flow: cp.Expression
    sigma: cp.Expression


def line_groups(model: Editable) -> Iterator[LineGroup]:
    """Those of the two groups that have any line."""
    if len(model._data.lines.line):
        yield LineGroup("line", model._data.lines, model.flow, model._variables["line_sigma"])
    if len(model._data.outages.line):
        sigma = model._variables["outage_sigma"]
        yield LineGroup("outage", model._data.outages, model.outage_flow, sigma)
