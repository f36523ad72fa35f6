"""What it is worth to smooth the fluctuations at a bus."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from lpvkit.case import positions
from lpvkit.clearing import resolve
from lpvkit.errors import CaseError
from lpvkit.result import Result, require_result
from lpvkit.uncertainty import is_number
from lpvkit.variability import as_numbers, time_step

HOURS_PER_YEAR = 8760


def smoothing_value(result: Result, bus: Hashable, sigma_mw: float) -> pd.Series:
    """The gains, in $/h, from bringing the σ at a bus to `sigma_mw`. Correlations stay as they are.

    system_saving is the fall in total cost and owner_saving the fall in the bus's variability
    charge, both from a new solve. first_order is LPV × Δσ at the old price. energy_saving is the
    fall in the bus's energy charge, which is not zero only if its LMP moves.
    """
    require_result(result)
    smoothed = resolve(result, result.case.with_sigma({bus: sigma_mw}))
    (row,) = positions(result.case.buses.index, [bus])
    old, new, given = (
        result.prices.iloc[row],
        smoothed.prices.iloc[row],
        result.case.buses.iloc[row],
    )
    values = {
        "system_saving": result.cost - smoothed.cost,
        "first_order": old["lpv"] * (given["sigma_mw"] - sigma_mw),
        "owner_saving": old["lpv"] * given["sigma_mw"] - new["lpv"] * sigma_mw,
        "energy_saving": (old["lmp"] - new["lmp"]) * given["load_mw"],
    }
    return pd.Series(values, name="$/h")


def operate_battery(
    deviations: pd.Series, power_mw: float, energy_mwh: float, efficiency: float = 0.9
) -> pd.DataFrame:
    """Run a battery that cancels as much of each deviation as it can, without foresight.

    `deviations` is extra load in MW by time. The battery starts half full, rests through gaps, and
    loses √efficiency on the way in and again on the way out. Returns deviation_mw, battery_mw
    (positive when it discharges), remaining_mw and stored_mwh.
    """
    for name, value in (("power_mw", power_mw), ("energy_mwh", energy_mwh)):
        if not (is_number(value) and 0 <= value < np.inf):
            raise CaseError(f"{name} is {value!r}; give a size of 0 or more.")
    if not (is_number(efficiency) and 0 < efficiency <= 1):
        raise CaseError(f"efficiency is {efficiency!r}; give a round trip in (0, 1], such as 0.9.")
    if not isinstance(deviations, pd.Series):
        raise CaseError("Give the deviations of one bus as a Series, such as deviations[bus].")
    hours = time_step(deviations) / pd.Timedelta(hours=1)
    wanted = as_numbers(deviations.to_frame()).iloc[:, 0].dropna()
    if len(wanted) < 2:
        raise CaseError("The series has fewer than two readings; give a longer one.")
    one_way, stored, rows = efficiency**0.5, energy_mwh / 2, []
    for deviation in wanted.tolist():
        if deviation > 0:
            output = min(deviation, power_mw, stored * one_way / hours)
            stored = max(stored - output * hours / one_way, 0.0)
        else:
            output = -min(-deviation, power_mw, (energy_mwh - stored) / one_way / hours)
            stored = min(stored - output * hours * one_way, energy_mwh)
        rows.append((deviation, output, deviation - output, stored))
    return pd.DataFrame(
        rows, wanted.index, ["deviation_mw", "battery_mw", "remaining_mw", "stored_mwh"]
    )


def battery_value(
    result: Result,
    bus: Hashable,
    deviations: pd.Series,
    power_mw: float,
    energy_mwh: float,
    efficiency: float = 0.9,
) -> pd.Series:
    """The σ that a battery leaves at a bus, and the yearly cost at which it breaks even.

    The series sets the bus's σ, as a root mean square, before and after. The savings are those of
    `smoothing_value`, and loss_cost is the battery's losses at the LMP, all in $/h. Each break-even
    cost, in $ per year, is a saving less loss_cost, as if this hour's prices held all year.
    """
    require_result(result)
    run = operate_battery(deviations, power_mw, energy_mwh, efficiency)
    return run_value(without_battery(result, bus, run), bus, run, efficiency)


def root_mean_square(deviations: pd.Series) -> float:
    """The σ of deviations about their schedule."""
    return float(np.sqrt((deviations**2).mean()))


def without_battery(result: Result, bus: Hashable, run: pd.DataFrame) -> Result:
    """The market with the σ that a battery's run found at its bus, whatever the battery's size."""
    return resolve(result, result.case.with_sigma({bus: root_mean_square(run["deviation_mw"])}))


def run_value(baseline: Result, bus: Hashable, run: pd.DataFrame, efficiency: float) -> pd.Series:
    """`battery_value` for a run of `operate_battery`, against the market `without_battery`."""
    before, after = root_mean_square(run["deviation_mw"]), root_mean_square(run["remaining_mw"])
    value = smoothing_value(baseline, bus, after)
    output, one_way = run["battery_mw"], efficiency**0.5
    losses = (
        output.clip(lower=0) * (1 / one_way - 1) - output.clip(upper=0) * (1 - one_way)
    ).mean()
    loss_cost = losses * baseline.prices["lmp"].loc[bus]
    return pd.Series(
        {
            "sigma_before_mw": before,
            "sigma_after_mw": after,
            **value.to_dict(),
            "loss_cost": loss_cost,
            "system_break_even": (value["system_saving"] - loss_cost) * HOURS_PER_YEAR,
            "owner_break_even": (value["owner_saving"] - loss_cost) * HOURS_PER_YEAR,
        }
    )
