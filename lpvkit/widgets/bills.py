"""Who pays what under each settlement rule, as σ moves."""

from collections.abc import Hashable
from typing import Any

import ipywidgets as w
import numpy as np

from lpvkit.arrays import Floats
from lpvkit.case import Case
from lpvkit.clearing import checked_options, solve
from lpvkit.plots.panels import Bars, Panel, caption, leading
from lpvkit.plots.style import Picture, dress, label_categories, legend
from lpvkit.result import Result
from lpvkit.settlement import RESERVE_PAYMENTS, RULES, Settlement, settle
from lpvkit.summary import number
from lpvkit.widgets.base import LiveWidget
from lpvkit.widgets.controls import Slider, chooser, control, sigma_range, starting_bus
from lpvkit.widgets.film import Film

Books = dict[str, Settlement]
# The rule "rights" charges the buses as "marginal" does.
CHARGES = {"marginal": "LPV × σ", "pro_rata": "pro rata", "energy": "by energy"}
ACCOUNTS = {
    "reserve_payments": ("reserve", "generators"),
    "transmission_rights": ("congestion", "rights"),
    "surplus_kept": ("ink", "operator"),
}
MOST_BUSES = 14


class SettlementExplorer(LiveWidget):
    """Move the σ at one bus, and see each rule's charges and where the money goes.

    `result` is the current result and `settlements` its settlement by rule; without a result they
    are None and empty, and `problem` says why.

    Args:
        case: The baseline.
        bus: The bus to start with; by default the one with the largest σ.
        **options: Arguments of `solve`.
    """

    def __init__(self, case: Case, bus: Hashable = None, **options: Any) -> None:
        self._options, self._start = checked_options(case, options), case
        self.result: Result | None = None
        self.settlements: Books = {}
        self._chart: _Chart | None = None
        self.bus = chooser("Bus", case.buses.index, starting_bus(case, bus))
        self.sigma = control(Slider, "σ there (MW)")
        self.reserve_payment = chooser("Reserve price", RESERVE_PAYMENTS, "uniform")
        self._react(self.bus)
        super().__init__([self.bus, self.sigma, self.reserve_payment])

    def _react(self, item: w.Widget) -> None:
        if item is self.bus:
            bus, self._chart = self.bus.value, None
            now = self._start.buses["sigma_mw"].loc[bus]
            self.sigma.set_range(sigma_range(self._start, bus) / 2, now)

    def _draw(self) -> tuple[list[str], bytes]:
        self.result, self.settlements, bus = None, {}, self.bus.value
        result = solve(self._start.with_sigma({bus: self.sigma.value}), **self._options)
        paid = self.reserve_payment.value
        books = {rule: settle(result, rule, reserve_payment=paid) for rule in RULES}
        self.result, self.settlements = result, books
        self._chart = self._chart or _Chart(books, bus)
        charges = [
            f"{number(books[rule].buses['variability_charge'].loc[bus])} $/h {name}"
            for rule, name in (CHARGES | {"marginal": "at LPV × σ"}).items()
        ]
        lines = [
            f"Bus {bus} pays {', '.join(charges)}",
            f"Reserve is paid {number(-books['marginal'].operator['reserve_payments'])} $/h. "
            f"Charging LPV × σ leaves a surplus of {number(books['marginal'].surplus)} $/h.",
        ]
        return [*lines, *result.notes], self._chart.frame(books)


class _Chart:
    """Charges by bus on the left, and who receives them on the right."""

    def __init__(self, baseline: Books, bus: Hashable) -> None:
        figure = Picture(SettlementExplorer.HEIGHT)
        left, right = figure.subplots(1, 2, width_ratios=[2.1, 1])
        charges = baseline["marginal"].buses["variability_charge"]
        self._buses = leading(charges.abs(), MOST_BUSES, bus)
        before = self._charges(baseline)
        self._payers = Panel(left, before, 1.5)
        shifts, colours = (-0.28, 0, 0.28), ("lpv", "scaled_lpv", "power")
        behind = [
            Bars(left, "baseline", 0.28, s).span(v) for s, v in zip(shifts, before, strict=True)
        ]
        self._by_rule = [Bars(left, c, 0.17, s) for c, s in zip(colours, shifts, strict=True)]
        dress(left, caption("bus", self._buses, len(charges), "the largest bills"), "pays ($/h)")
        label_categories(left, self._buses, 70)
        legend(left, [behind[0], *self._by_rule], ["baseline", *CHARGES.values()])

        totals = self._receipts(baseline).sum(axis=0)
        self._payees = Panel(right, totals, 1.2)
        Bars(right, "baseline", 0.86).span(totals)
        self._by_account = [Bars(right, colour, 0.5) for colour, _ in ACCOUNTS.values()]
        dress(right, "rule", "receives ($/h)")
        label_categories(right, RULES)
        legend(right, self._by_account, [name for _, name in ACCOUNTS.values()])
        self._film = Film(figure, [*self._by_rule, *self._by_account])

    def _charges(self, books: Books) -> Floats:
        return np.array([books[r].buses["variability_charge"].loc[self._buses] for r in CHARGES])

    @staticmethod
    def _receipts(books: Books) -> Floats:
        """By account and rule, leaving out the energy congestion rent, which no rule changes."""
        receipts = -np.array([book.operator[list(ACCOUNTS)] for book in books.values()]).T
        receipts[1] -= books["marginal"].congestion_rent
        return receipts

    def frame(self, books: Books) -> bytes:
        charges, receipts = self._charges(books), self._receipts(books)
        for bars, values in zip(self._by_rule, charges, strict=True):
            bars.span(values)
        bottoms = np.where(receipts > 0, receipts.clip(min=0).cumsum(axis=0) - receipts, 0.0)
        for bars, values, bottom in zip(self._by_account, receipts, bottoms, strict=True):
            bars.span(bottom + values, bottom)
        self._payers.admit(charges)
        self._payees.admit(bottoms + receipts)
        return self._film.frame()
