"""Every settlement rule, and the books under each."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers.cases import random_case, small_case, two_islands
from helpers.markets import secured, with_farms, zonal
from pytest import approx

import lpvkit as lpv
from lpvkit.settlement import RESERVE_PAYMENTS, RULES

RESULTS = {
    "paper": lambda: lpv.solve(lpv.paper_case()),
    "without reserves": lambda: lpv.solve(lpv.paper_case(), reserves=False),
    "known deviation": lambda: lpv.solve_deterministic(lpv.paper_case(), {14: 5}),
    "islands": lambda: lpv.solve(two_islands()),
    "correlated": lambda: lpv.solve(random_case(3, correlated=True)[0]),
    "spilled and shed": lambda: lpv.solve(
        with_farms(lpv.paper_case(), load_mw=[-900, 50], curtail_cost=[5, -10])
    ),
    "overloaded": lambda: lpv.solve(
        secured(lpv.paper_case(), 100, 6), contingencies="all", overload_cost=50
    ),
    "extended": lambda: lpv.solve(lpv.paper_case(), extend=zonal),
}


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.slow
def test_the_books_balance_under_every_rule(name):
    result = RESULTS[name]()
    measures = [{}, {"measured_sigma": 1.1 * result.sigma_mw}]
    measures += [measures[1] | {"reprice": True}] * (name not in ("known deviation", "extended"))
    for rule, paid, whole, measured in itertools.product(RULES, RESERVE_PAYMENTS, (0, 1), measures):
        books = lpv.settle(result, rule, reserve_payment=paid, make_whole=whole, **measured)
        passed_on = -books.operator[["transmission_rights", "surplus_kept"]].sum()
        collected = books.buses.total_charge.sum() + books.resources.total_charge.sum()
        assert collected == approx(books.generators.total_payment.sum() + passed_on)
        assert books.operator.sum() == approx(0, abs=1e-8)
        assert books.generators.offered_cost.sum() == approx(
            result.energy_cost + result.reserve_cost
        )


def test_the_surplus_is_lost_profit_plus_the_value_of_the_line_margin(result):
    uniform, locational = lpv.settle(result), lpv.settle(result, reserve_payment="locational")
    assert uniform.surplus - locational.surplus == approx(12.6, abs=0.05)
    assert locational.surplus == approx(32.678, abs=5e-4)


def test_rights_at_full_rating_are_funded_exactly(result):
    books = lpv.settle(result, "rights", reserve_payment="locational")
    assert -books.operator.transmission_rights == approx(100 * result.flows.shadow_price["2-5"])


def test_pro_rata_and_energy_shares(case, result):
    marginal, scaled, flat = (
        lpv.settle(result, rule).buses.variability_charge
        for rule in ("marginal", "pro_rata", "energy")
    )
    bill, consumed = 14 * result.dispatch.reserve_mw.sum(), case.buses.load_mw.clip(lower=0)
    assert list(scaled) == approx(list(marginal * bill / marginal.sum()))
    assert list(flat) == approx(list(consumed * bill / consumed.sum()))


def test_make_whole_covers_each_loss_and_no_more(result):
    plain, whole = (lpv.settle(result, make_whole=on).generators for on in (False, True))
    assert list(plain.index[plain.profit < -1e-6]) == [3, 8]
    assert whole.make_whole_payment[3] == approx(15 * (35 - result.prices.lmp[3]))
    assert list(whole.profit) == approx(list(plain.profit.clip(lower=0)))


def test_charging_on_measured_sigma(case, result):
    ante, post = (lpv.settle(result, measured_sigma={14: 7}, reprice=on) for on in (False, True))
    assert ante.buses.variability_charge[14] == approx(7 * result.prices.lpv[14])
    assert list(post.buses.lpv) == approx(list(lpv.solve(case.with_sigma({14: 7})).prices.lpv))
    assert post.generators.equals(lpv.settle(result).generators)
    assert post.buses.energy_charge.equals(ante.buses.energy_charge)


def test_each_island_pays_its_own_reserve():
    books = lpv.settle(lpv.solve(two_islands()), "pro_rata")
    assert books.generators.reserve_price[2] == 8
    assert books.buses.variability_charge[4] == approx(books.generators.reserve_payment[2])


def test_a_bus_that_offsets_another_is_credited(case):
    opposed = pd.DataFrame([[1, -0.8], [-0.8, 1]], [13, 14], [13, 14])
    bus = lpv.settle(lpv.solve(case.with_correlation(opposed))).buses.loc[13]
    assert bus.lpv < -5
    assert bus.variability_charge == approx(bus.lpv * 1.32)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "fair"}, "rule is 'fair'"),
        ({"reserve_payment": "bid"}, "reserve_payment is 'bid'"),
        ({"reprice": True}, "measured_sigma="),
        ({"measured_sigma": {14: np.nan}}, "bus 14"),
        ({"rule": "pro_rata", "measured_sigma": 0}, "Cannot share"),
    ],
)
def test_bad_options_are_named(result, options, words):
    with pytest.raises(lpv.CaseError, match=words):
        lpv.settle(result, **options)


def test_dispatchable_loads_share_what_is_charged_by_energy():
    units = [(1, 0, 200, 10, 2), (1, 5, 50, 30, np.nan), (2, -90, 0, 100, np.nan)]
    result = lpv.solve(small_case([0, 10], units, [(1, 2, np.inf)], [0, 3]))
    books = lpv.settle(result, "energy", make_whole=True)
    bills = np.array([2 * 3 * lpv.margin_multiplier(0.01), 5 * (30 - 10)])
    charges = ["variability_charge", "make_whole_charge"]
    assert list(books.buses.loc[2, charges]) == approx(0.1 * bills)
    assert list(books.generators.loc[2, charges]) == approx(0.9 * bills)
    assert books.generators.total_payment[2] == approx(-900 - 0.9 * bills.sum())
    assert books.buses.total_charge.sum() == approx(books.generators.total_payment.sum())
    assert books.operator.sum() == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("correlation", "charges"),
    [
        (1, [82.055, 54.703]),
        (0.5, [71.127, 41.491]),
        (0, [58.705, 26.091]),
        (-0.8, [33.691, -6.417]),
    ],
)
def test_two_farms_at_one_bus(case, correlation, charges):
    """The figures are finite differences of a separate, dense model."""
    matrix = pd.DataFrame([[1, correlation], [correlation, 1]], ["a", "b"], ["a", "b"])
    books = lpv.settle(lpv.solve(with_farms(case).with_correlation(matrix)))
    assert list(books.resources.variability_charge) == approx(charges, abs=1e-3)
    assert books.buses.total_charge[14] == 0


def test_a_curtailed_resource_settles_what_is_left():
    result = RESULTS["spilled and shed"]()
    farms = lpv.settle(result, "energy").resources
    assert (farms.curtailed_mw > 1).all()
    assert farms.energy_charge["a"] == approx(-5 * (farms.curtailed_mw["a"] - 900))
    assert list(farms.loc["b", ["load_mw", "total_charge"]]) == approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_splitting_a_resource_leaves_the_sum_of_its_charges(seed):
    rng, case = np.random.default_rng(seed), random_case(seed)[0]
    bus = case.buses.index[1 + seed % 3]
    load, sigma = case.buses.loc[bus, ["load_mw", "sigma_mw"]]
    noise = rng.normal(size=(12, 3)) @ rng.normal(size=(3, 3))
    noise *= sigma / np.sqrt((noise[:, :2].sum(axis=1) ** 2).mean())
    parts = pd.DataFrame(noise[:, :2], pd.date_range("2024", None, 12, "5min"), ["a", "b"])
    other, share = {case.buses.index[0]: 0.1 * noise[:, 2]}, rng.random()

    def books(series, loads):
        series = pd.concat([series, pd.DataFrame(other, series.index)], axis=1)
        table = pd.DataFrame({"bus": bus, "load_mw": pd.Series(loads)})
        variability = lpv.estimate_variability(series, schedule=0 * series)
        metered = case.with_load({bus: 0}).with_sigma({bus: 0}).with_resources(table)
        result = lpv.solve(metered.with_variability(variability), reserves=seed != 7)
        found = [lpv.settle(result, rule, make_whole=True).resources for rule in RULES]
        return np.array([table.filter(like="_charge").sum() for table in found])

    whole = books(parts.sum(axis=1).to_frame("a"), {"a": load})
    assert books(parts, {"a": share * load, "b": (1 - share) * load}) == approx(whole, abs=1e-5)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])  # those without a phase shifter
def test_the_identities_hold_with_outages_caps_overloads_and_spilling(seed):
    case = random_case(seed, correlated=True)[0]
    farm = {"bus": case.buses.index[0], "load_mw": -150, "sigma_mw": 2, "curtail_cost": 1}
    case = case.with_resources(pd.DataFrame(farm, ["farm"]))
    cap = 0.6 * lpv.solve(case).dispatch.reserve_mw.sum()
    result = lpv.solve(secured(case, np.nan, cap), contingencies="all", overload_cost=30)
    books = lpv.settle(result, "rights", reserve_payment="locational")
    limits = pd.concat([result.binding, result.contingencies])
    assert len(result.contingencies)
    assert books.surplus == approx(limits.shadow_price @ limits.margin_mw, abs=1e-5)
    funded = limits.shadow_price @ limits.limit_mw + result.overload_cost
    assert -books.operator.transmission_rights == approx(funded)


def test_a_resource_is_charged_on_its_measured_sigma(case):
    result = lpv.solve(with_farms(case))
    charges = lpv.settle(result, measured_sigma={"a": 7}).resources.variability_charge
    assert list(charges) == approx(list(result.resources.lpv * [7, 2]))


def test_statements_on_measured_sigma_say_that_they_collect_too_little(result):
    assert lpv.settle(result).notes == ()
    for reprice in (False, True):
        (note,) = lpv.settle(result, measured_sigma={14: 7}, reprice=reprice).notes
        assert "collects too little" in note
