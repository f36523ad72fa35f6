"""The general claims of lessons 0 to 4 and 10, each against a seeded search for a counterexample.

Where a lesson narrows a claim, a test here holds the counterexample to the wider one. That prices
are slopes of the cost, whatever the slack, is in test_properties.py.
"""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers.cases import random_case, small_case
from helpers.lessons import LESSONS, run_for
from pytest import approx
from scipy.stats import norm

import lpvkit as lpv
from lpvkit.widgets import quiz

pytestmark = pytest.mark.slow

Z = norm.isf(0.01)
SEEDS = range(20)


@cache
def cleared(seed):
    """A random network with the linear offers and independent deviations of the lessons."""
    case = random_case(seed)[0]
    generators = case.generators.drop(columns=["quadratic_cost", "cost_steps"])
    return lpv.solve(lpv.Case(case.buses, generators, case.lines))


def own_cost(result):
    """Each generator's reserve offer plus its lost energy profit."""
    generators = result.case.generators
    lmp = result.prices.lmp[generators.bus].to_numpy()
    return generators.reserve_cost + (lmp - generators.energy_cost).abs()


def narrow_generator(case):
    """The paper's case, where generator 8 has less range than the band that it would hold."""
    return case.with_generators(pd.DataFrame({"p_min_mw": 20.0, "p_max_mw": 30.0}, [8]))


def test_over_the_first_slider_the_wind_pays_more_and_its_neighbours_less(case):
    prices = pd.DataFrame(lpv.solve(case.with_sigma({14: s})).prices.lpv for s in range(16))
    steps = prices.diff().iloc[1:]
    assert (steps[14] > 0).all() and (steps.loc[:, 4:13] < 0).all(axis=None)
    assert prices[1].min() > 0.94 * prices[1].max()


def test_the_first_exercise_takes_the_slope_from_costs_that_are_read_to_the_cent(case, result):
    windier = lpv.solve(case.with_sigma({14: 5.01}))
    slope = (round(windier.cost, 2) - round(result.cost, 2)) / 0.01
    (part,) = quiz.questions(0)["exercise"]["1"]
    right = quiz.stored_values(0)["exercise"]["1"][part["answer"]]
    assert slope == approx(27)
    assert abs(slope - right) < quiz.tolerance(part, right)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_the_slack_shifts_each_row_by_a_constant_and_changes_no_flow(seed):
    case, rng = random_case(seed)[0], np.random.default_rng(seed)
    weights = pd.Series(rng.dirichlet(np.ones(len(case.buses))), case.buses.index)
    first, second = case.ptdf(), case.ptdf(slack=weights)
    assert second.to_numpy() == approx(first.sub(first @ weights, axis=0).to_numpy(), abs=1e-12)
    injection = rng.normal(size=len(weights))
    injection -= injection.mean()
    assert list(first @ injection) == approx(list(second @ injection), abs=1e-12)


def test_what_lesson_1_reads_from_the_papers_matrix(case):
    ptdf = case.ptdf()
    row = ptdf.loc["2-5"]
    assert list(row.index[row > 1e-9]) == [2] and row.idxmin() == 5
    assert list(ptdf.index[(ptdf[2] - ptdf[14]).abs() < 1e-9]) == ["7-8"]
    assert ((ptdf.drop(columns=1).abs() > 1e-9).sum() >= 19).all()
    assert (row[[6, 8]] - row[14]).abs().max() < 0.025


@pytest.mark.parametrize("limits", [{}, {"2-5": 100}, {"2-5": 110, "1-2": 200, "7-8": 30}])
def test_lesson_2s_own_model_takes_any_number_of_limited_lines(case, limits):
    lesson = run_for(LESSONS[2], {"build", "settings"})
    limited = case.with_line_limits(np.inf).with_line_limits(limits)
    problem, _ = lesson["build"](limited)
    assert problem.solve(**lesson["settings"]) == approx(lpv.solve(limited).cost, abs=1e-3)


def test_the_random_networks_put_the_claims_under_strain():
    assert sum(len(cleared(seed).binding) > 0 for seed in SEEDS) >= 12
    assert sum((cleared(seed).dispatch.beta > 1e-6).sum() > 1 for seed in SEEDS) >= 5


@pytest.mark.parametrize("seed", SEEDS)
def test_reserve_margins_and_both_parts_of_the_lpv_follow_their_formulas(seed):
    result = cleared(seed)
    sigma, dispatch, ptdf = result.case.buses.sigma_mw, result.dispatch, result.case.ptdf()
    exposure = ptdf.sub(ptdf[dispatch.bus].to_numpy() @ dispatch.beta, axis=0)
    total, spread = np.linalg.norm(sigma), np.linalg.norm(exposure * sigma, axis=1)
    assert dispatch.reserve_mw.sum() == approx(Z * total)
    assert list(result.flows.margin_mw) == approx(list(Z * spread), abs=1e-9)
    reserve = Z * (dispatch.reserve_price @ dispatch.beta) * sigma / total
    congestion = Z * (result.flows.shadow_price / spread) @ exposure**2 * sigma
    assert list(result.prices.lpv_reserve) == approx(list(reserve), abs=1e-6)
    assert list(result.prices.lpv_congestion) == approx(list(congestion), abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generator_holds_reserve_only_if_its_price_covers_its_own_cost(seed):
    dispatch = cleared(seed).dispatch
    gain = dispatch.reserve_price - own_cost(cleared(seed))
    assert gain[dispatch.beta > 1e-6].min() > -1e-6


def test_the_reserve_price_exceeds_the_own_cost_where_a_band_fills_the_range(case):
    result = lpv.solve(narrow_generator(case).with_reserve_cost({8: 5}))
    assert result.dispatch.reserve_mw[8] == approx(5)
    assert result.dispatch.reserve_price[8] > own_cost(result)[8] + 1


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_leaving_room_never_makes_energy_cheaper(seed):
    case = cleared(seed).case
    plain = lpv.solve_deterministic(case).cost
    assert min(cleared(seed).energy_cost, lpv.solve(case, reserves=False).cost) > plain - 1e-6


def test_fixed_shares_can_need_less_line_margin_than_chosen_ones():
    generators = [(1, 0, 200, 20, 1), (2, 0, 200, 21, 30)]
    case = small_case([0, 150], generators, [(1, 2, 100)], [0, 5])
    chosen, fixed = lpv.solve(case), lpv.solve(case, reserves=False)
    assert fixed.binding.margin_mw.item() == approx(chosen.binding.margin_mw.item() / 2)


def test_the_line_starts_to_bind_where_its_flow_and_margin_fill_it(case):
    results = [lpv.solve(case.with_line_limit(2, 5, limit)) for limit in range(130, 89, -1)]
    shadow = pd.Series([r.flows.shadow_price["2-5"] for r in results], range(130, 89, -1))
    assert (shadow.loc[:124] == 0).all() and (shadow.loc[123:] > 0).all()
    assert shadow.round(4).is_monotonic_increasing
    assert list(dict.fromkeys(r.dispatch.beta.idxmax() for r in results)) == [3, 6, 8]


def test_a_mw_at_bus_5_takes_more_than_a_mw_from_the_dear_generators(case, result):
    change = lpv.solve(case.with_load({5: 61})).dispatch.p_mw - result.dispatch.p_mw
    assert change[2] < -0.1 and change[[6, 8]].sum() > 1.1


def test_the_cost_is_not_convex_in_sigma(case):
    low, middle, high = (lpv.solve(case.with_sigma({1: s})).cost for s in (2, 8.5, 15))
    assert middle > (low + high) / 2 + 10


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_the_cost_is_convex_in_the_loads(seed):
    case = cleared(seed).case
    load = case.buses.load_mw
    step = load * np.random.default_rng(seed).uniform(-0.03, 0.03, len(load))
    ends = [lpv.solve(case.with_load(load + sign * step)).cost for sign in (-1, 1)]
    assert cleared(seed).cost <= np.mean(ends) + 1e-6


def test_doubling_every_sigma_keeps_the_papers_prices_but_not_those_of_every_case(case):
    def change(case):
        doubled = case.with_sigma(2 * case.buses.sigma_mw)
        return (lpv.solve(doubled).prices.lpv - lpv.solve(case).prices.lpv).abs().max()

    assert change(case) < 1e-4
    assert change(case.with_line_limit(2, 5, 110)) > 1


def test_a_bus_that_offsets_another_may_still_pay(case):
    pair = pd.DataFrame([[1, -0.2], [-0.2, 1]], [13, 14], [13, 14])
    assert lpv.solve(case.with_correlation(pair)).prices.lpv[13] > 1


def test_tied_offers_need_not_put_a_kink_in_the_cost():
    case = small_case([100, 0], [(1, 0, 200, 20, 5), (2, 0, 200, 20, 5)], [(1, 2, np.inf)], [3, 4])
    slopes = lpv.empirical_lpv(lpv.solve(case))
    assert list(slopes.left) == approx(list(slopes.right), abs=0.01)


def with_zone(case, zone, minimum):
    model = lpv.Model(case)
    model.constraints["zone"] = cp.sum(model.reserve[zone]) >= minimum
    return model.solve()


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_a_rule_without_sigma_never_lowers_the_cost_and_has_no_part_of_its_own(seed):
    before = cleared(seed)
    idle = before.dispatch.reserve_mw.iloc[1:].idxmin()  # the first makes no offer
    after = with_zone(before.case, [idle], before.dispatch.reserve_mw[idle] + 1)
    assert after.cost > before.cost
    assert after.prices.lpv_added.abs().max() < 1e-4


def test_a_zonal_rule_moves_lpvs_both_ways_until_its_reserve_is_idle(case, result):
    below, at, above = (with_zone(case, [0, 1, 2], mw).prices.lpv for mw in (4.5, 5, 10))
    change = at - result.prices.lpv
    assert change[1] < -10 and change[14] > 0.3
    assert list(above) == approx(list(at), abs=1e-3)
    assert (below - at).abs().max() > 0.01


def test_the_zones_first_megawatt_does_most_and_the_prices_then_stand_almost_still(case, result):
    minimums = (1.2, 2, 3, 4.5, 4.9)
    first, *plateau, last = (with_zone(case, [0, 1, 2], mw).prices.lpv for mw in minimums)
    assert result.prices.lpv[1] - first[1] > 0.85 * (result.prices.lpv[1] - last[1])
    assert max((prices - first).abs().max() for prices in plateau) < 0.05
    assert first[1] - last[1] > 1


def test_the_printed_variance_of_a_flow_depends_on_the_slack_and_ours_does_not(case, result):
    """The slip in equation 24 that lesson 1 points to, with the figures of docs/model.md."""
    variance = case.buses.sigma_mw**2
    share = result.dispatch.groupby("bus").beta.sum().reindex(variance.index, fill_value=0)
    for slack, printed in (1, 1.04), (14, 0.03):
        row = case.ptdf(slack=slack).loc["2-5"]
        terms = (1 - share) ** 2 * variance - share**2 * (variance.sum() - variance)
        assert row**2 @ terms == pytest.approx(printed, abs=0.005)
        assert (row - row @ share) ** 2 @ variance == pytest.approx(0.0456, abs=0.00005)
