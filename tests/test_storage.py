"""The value of smoothing, and the battery that does it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lpvkit as lpv


def series(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="15min"), float)


WIND = series(np.random.default_rng(0).normal(0, 5, 4000))


def test_halving_the_wind_farms_sigma(result):
    value = lpv.smoothing_value(result, 14, 2.5)
    assert list(value[["system_saving", "first_order", "owner_saving"]]) == approx(
        [59, 68, 90], abs=0.5
    )


def test_a_small_change_is_worth_its_first_order_estimate(result):
    value = lpv.smoothing_value(result, 14, 4.999)
    assert value.system_saving == approx(value.first_order, rel=1e-3)


def test_a_battery_stops_at_its_power_and_at_either_end():
    run = lpv.operate_battery(series([5, 5, 5, -1, -9, -9, -9]), 3, 2, efficiency=1)
    assert list(run.battery_mw) == approx([3, 1, 0, -1, -3, -3, -1])
    assert list(run.stored_mwh) == approx([0.25, 0, 0, 0.25, 1, 1.75, 2])


def test_a_battery_keeps_its_energy_balance():
    run = lpv.operate_battery(WIND, 4, 3, efficiency=0.81)
    given, taken = run.battery_mw.clip(lower=0).sum() / 4, -run.battery_mw.clip(upper=0).sum() / 4
    assert run.stored_mwh.iloc[-1] - 1.5 == approx(0.9 * taken - given / 0.9)
    assert run.stored_mwh.between(0, 3).all()
    assert (run.remaining_mw.abs() <= run.deviation_mw.abs()).all()


def test_break_even_costs(case, result):
    sizes = [(0, 0), (4, 3), (100, 1e5)]
    none, some, endless = (lpv.battery_value(result, 14, WIND, *size) for size in sizes)
    assert (none.system_break_even, none.sigma_after_mw) == approx((0, none.sigma_before_mw))
    assert endless.sigma_after_mw == 0
    before, after = (lpv.solve(case.with_sigma({14: sigma})) for sigma in some.iloc[:2])
    run = lpv.operate_battery(WIND, 4, 3)
    lost = (1.5 - run.stored_mwh.iloc[-1]) / 1000 - run.battery_mw.mean()
    saving = before.cost - after.cost - lost * before.prices.lmp[14]
    assert some.system_break_even == approx(8760 * saving)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((15, WIND, 1, 1), "Unknown bus 15"),
        ((14, WIND, -1, 1), "power_mw is -1"),
        ((14, WIND, 1, 1, 90), "efficiency is 90"),
        ((14, WIND.to_frame(), 1, 1), "as a Series"),
        ((14, WIND.reset_index(drop=True), 1, 1), "indexed by time"),
    ],
)
def test_bad_input_is_named(result, arguments, words):
    with pytest.raises(lpv.CaseError, match=words):
        lpv.battery_value(result, *arguments)
