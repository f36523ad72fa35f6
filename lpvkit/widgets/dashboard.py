"""The explorer's figure: network, LPVs, dispatch and cost, each against a baseline."""

from collections.abc import Hashable

from lpvkit.plots.diagram import Diagram
from lpvkit.plots.panels import CostPanel, DispatchPanel, LpvPanel, Scale
from lpvkit.plots.style import Picture
from lpvkit.result import Result
from lpvkit.widgets.film import Film

HEIGHT = 4.9
ROOM = 0.7  # the LPV axis leaves this much over the baseline, so that it seldom has to grow


class Dashboard:
    """Built once for a baseline, and then shown one result after another."""

    def __init__(self, baseline: Result, bus: Hashable) -> None:
        self.figure = Picture(HEIGHT)
        axes = self.figure.subplot_mosaic("NLL;NDC", width_ratios=[5.2, 2.9, 2.2])
        self.diagram = Diagram(axes["N"], baseline.case)
        self.diagram.add_scale("lpv")
        self.lpv = LpvPanel(axes["L"], baseline, ROOM, keep=bus)
        self.dispatch = DispatchPanel(axes["D"], baseline, ROOM)
        self.cost = CostPanel(axes["C"], baseline)
        prices = baseline.prices
        self._scales = {
            "lmp": Scale(prices["lmp"].to_numpy(), 0.2, from_zero=False),
            "lpv": Scale(prices["lpv"].to_numpy(), 0.4),
        }
        self._price = ""
        parts = (self.diagram, self.lpv, self.dispatch, self.cost)
        self.film = Film(self.figure, [artist for part in parts for artist in part.artists])

    def show(self, result: Result, price: str, bus: Hashable) -> None:
        """Put a result into every panel, with the network coloured by a price and a bus ringed."""
        scale, prices = self._scales[price], result.prices[price]
        if scale.admit(prices.to_numpy()) or price != self._price:
            self._price = price
            self.diagram.set_scale(price, scale.low, scale.high)
            self.film.restart()
        self.diagram.show(result, price)
        self.diagram.circle(prices.index.get_loc(bus))
        for panel in (self.lpv, self.dispatch, self.cost):
            panel.show(result)
