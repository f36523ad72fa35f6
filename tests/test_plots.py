"""The numbers behind each figure, since nbval does not look at pictures."""

import numpy as np
import pandas as pd
import pytest
from cases import pglib, two_islands
from matplotlib.collections import PathCollection
from pytest import approx

import lpvkit as lpv
from lpvkit import plots
from lpvkit.plots.panels import Bars

NASTY = r"$\nosuch{ <b> $"


def spans(figure):
    """The bottom and top of every bar, for each row of bars."""
    rows = [c for c in figure.axes[0].collections if isinstance(c, Bars)]
    return [np.array([path.vertices[:2, 1] for path in row.get_paths()]) for row in rows]


def test_the_map_is_coloured_by_the_prices(result):
    figure = plots.price_map(result)
    for axes, price in zip(figure.axes, ("lmp", "lpv"), strict=True):
        marks = [c.get_array() for c in axes.collections if isinstance(c, PathCollection)]
        (colours,) = (values for values in marks if values is not None)
        assert colours.tolist() == result.prices[price].tolist()
    assert "bus 1: 28.57" in figure.get_suptitle()


def test_the_lpv_parts_stack_to_the_lpv(result):
    reserve, congestion = spans(plots.lpv_parts(result))
    assert reserve[:, 1] == approx(result.prices.lpv_reserve.to_numpy())
    assert congestion[:, 1] == approx(result.prices.lpv.to_numpy())


def test_the_band_is_the_reserve_on_both_sides(result):
    output, band = spans(plots.dispatch(result))
    assert output[:, 1] == approx(result.dispatch.p_mw.to_numpy())
    assert band - output[:, 1:] == approx(np.outer(result.dispatch.reserve_mw, [-1, 1]))


def test_flows_are_written_on_their_lines(case):
    figure = plots.flows(case, pd.Series({"2-5": -12.4, "1-2": 30, "3-4": 0.1}), "Flows")
    assert [text.get_text() for text in figure.axes[0].texts] == ["12", "30"]


def test_charts_draw_their_table_and_keep_labels_as_text():
    table = pd.DataFrame({NASTY: [1.0, -2.0], "_b": [3.0, 4.0]}).rename_axis(NASTY)
    bars, curves, heatmap = (
        f(table, NASTY, NASTY) for f in (plots.bars, plots.curves, plots.heatmap)
    )
    assert [bar.get_height() for bar in bars.axes[0].patches] == [1, -2, 3, 4]
    assert [line.get_ydata().tolist() for line in curves.axes[0].lines] == [[1, -2], [3, 4]]
    assert heatmap.axes[0].images[0].get_array().tolist() == table.to_numpy().tolist()
    for figure in bars, curves, heatmap:
        assert figure._repr_png_().startswith(b"\x89PNG")  # a label read as a formula would raise


def test_the_bell_is_covered_out_to_the_margin():
    covered = plots.bell(10, 0.01, "Bell").axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert (covered.min(), covered.max()) == approx((-23.26, 23.26), abs=0.1)


def test_sensitivity_marks_changes_and_the_infeasible_end(case):
    table = lpv.sweep({mw: case.with_sigma({14: mw}) for mw in (4, 6, 10, 20, 60)}, progress=False)
    cost, prices = plots.sensitivity(table, [14], "σ", "Title").axes
    curve, change = cost.lines
    assert curve.get_ydata()[1] == approx(lpv.solve(case.with_sigma({14: 6})).cost)
    assert change.get_xdata() == [8, 8]  # generator 2 gives up its reserve
    assert prices.lines[0].get_ydata()[:4] == approx(table.lpv[table.bus == 14].to_numpy())
    assert [(patch.get_x(), patch.get_width()) for patch in cost.patches] == [(40, 20)]
    with pytest.raises(lpv.CaseError, match="bus 99"):
        plots.sensitivity(table, [99], "σ", "Title")


def test_the_risk_map_leaves_infeasible_cells_empty(case, result):
    grid = {
        (mw, risk): (case.with_sigma({14: mw}), {"epsilon": risk})
        for mw in (5, 40)
        for risk in (0.01, 0.001)
    }
    figure = plots.risk_map(lpv.sweep(grid, progress=False), 14, "Title")
    cells = figure.axes[0].collections[0].get_array()
    assert cells.mask.tolist() == [[False, True], [False, False]]
    assert cells[1, 0] == approx(result.prices.lpv[14])


@pytest.mark.parametrize("make", [two_islands, lambda: pglib("case300_ieee")])
def test_networks_without_coordinates_are_drawn_with_few_labels(make):
    result = lpv.solve(make())
    for draw in plots.price_map, plots.lpv_parts, plots.dispatch:
        figure = draw(result)
        assert figure._repr_png_() and len(figure.axes[0].get_xticklabels()) <= 20
