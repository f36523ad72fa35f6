"""Plain wide and long files come back as they were written, whatever their names and titles."""

import csv

import numpy as np
import pandas as pd
import pytest

import lpvkit as lpv
from lpvkit.files import sheets

NAMES = [
    *["ID", "Code", "Index", "Number", "Row", "Account", "Serial", "Boise ID", "No. 5"],  # as ids
    *["Year", "Day", "Hour", "Period", "Block", "Min", "MO", "T", "H", "End", "From"],  # as times
    *["EST", "WEST", "UTC", "Offset", "DST", "May", "Time Square", "West End"],
    *["PA", "VA", "Var", "Zone W", "Sub 110 kV", "300 kW PV", "Wind 900kW", "KW Nord"],  # as units
    *["Low voltage", "Medium Voltage", "Voltage support", "Price Canyon"],  # as other quantities
    *["High Speed Rail", "Old Price Road", "Flag City", "Counter Creek"],
    *["Plant", "Site", "Zone", "Generator", "Name", "Type", "Load", "Total", "Sum"],  # as headings
    *["NA", "None", "ND", "Łódź", "a,b", "a;b", 'x "y"', "O'Neil", "=A1", "#1", 14, 7, 20240131],
]
LONG_NAMES = [*NAMES, "PV 300 kW", "Battery 2 MWh", "Farm 50 MW", "Price", "Hill W", "1-2-10"]
TITLES = [
    [],
    [["Feeder loads; energy totals (MWh) are in the annual report"]],
    [["Annual energy in MWh: see sheet 2"]],
    [["Energy is billed in kWh"]],
    [["Energy in MWh is on the next sheet"]],
    [["For energy (MWh) ask the office"], []],
    [["Energy", " in MWh", " is in the annex"]],
    [["Totals (MWh) at the bottom"]],
    [["Billing", "MWh"]],
    [["Readings (not in kWh)"]],
    [["Prices in EUR/MWh"]],
    [["Rated power (kW)", 2000]],
    [["Load in W. Virginia"]],
    [["Load", "by state", 2024]],
    [["Export of 2024-01-16"]],
    [["From", "2024-01-15", "To", "2024-01-16"]],
    [["Time", "12:00"]],
    [["Date", "Time"], ["2024-01-16", "08:00"]],
    [["Year", "Month", "Day"], [2024, 1, 16]],
    [["# a note (kWh) elsewhere"], ["#"]],
]
STAMPS = [
    ["%Y-%m-%d %H:%M"],
    ["%Y-%m-%dT%H:%M:%S"],
    ["%d.%m.%Y %H:%M"],
    ["%d/%m/%y %H:%M"],
    ["%m/%d/%Y %I:%M %p"],
    ["%d %b %Y %H:%M"],
    ["%Y-%m-%d", "%H:%M"],
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_series(rng, names):
    count = pick(rng, [6, 12, 40])
    times = pd.date_range("2024-01-15", periods=count, freq=pick(rng, ["15min", "1h", "1D"]))
    meters = [names[at] for at in rng.choice(len(names), rng.integers(1, 5), replace=False)]
    shape = (count, len(meters))
    whole = rng.integers(900, 940, shape)
    small = rng.integers(2, 30, shape)
    fractions = rng.uniform(-50, 500, shape).round(2)
    return pd.DataFrame(pick(rng, [whole, small, fractions]), times, meters)


def write(path, rng, series, long):
    delimiter = pick(rng, ",;\t")
    formats = pick(rng, STAMPS)
    header = ["Date", "Time"] if len(formats) > 1 else [pick(rng, ["time", "Timestamp", "when"])]
    if long:
        header += [pick(rng, ["bus", "meter", "Node ID"]), pick(rng, ["value", "MW", "load"])]
    else:
        header += list(series)
    rows = [*pick(rng, TITLES), header]
    for time, readings in zip(series.index, series.to_numpy(), strict=True):
        stamp = [time.strftime(form) for form in formats]
        numbers = [str(x).replace(".", "," if delimiter == ";" else ".") for x in readings]
        if long:
            rows += [[*stamp, *pair] for pair in zip(series, numbers, strict=True)]
        else:
            rows.append(stamp + numbers)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


@pytest.mark.parametrize("long", [False, True], ids=["wide", "long"])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_plain_files_come_back_as_written(tmp_path, monkeypatch, seed, long):
    rng = np.random.default_rng([seed, long])
    if seed % 2:
        monkeypatch.setattr(sheets, "HEAD", 0)  # so that pandas splits them, as it does long ones
    path = tmp_path / "meters.csv"
    for _ in range(10):
        series = random_series(rng, LONG_NAMES if long else NAMES)
        write(path, rng, series, long)
        found = lpv.read_series(path)
        text = path.read_text(encoding="utf-8")
        assert list(found) == list(series), text
        assert list(found.index) == list(series.index), text
        np.testing.assert_allclose(found, series, err_msg=text)
