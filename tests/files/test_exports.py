"""The layouts of smart-meter, inverter and utility exports."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lpvkit as lpv

HOURS = pd.date_range("2023-03-01", periods=60, freq="h")
USED = np.random.default_rng(0).integers(15, 70, len(HOURS))  # kWh in each hour


def counter(heading, dip_at=None):
    level = 51_000 + np.cumsum(USED) - USED
    if dip_at:
        level[dip_at] = level[dip_at - 1] - 2
    return pd.Series(level, HOURS.rename("Time"), name=heading).to_csv()


@pytest.mark.parametrize(
    ("start", "end"),
    [("Start", "Stop"), ("Begin", "Finish"), ("Van", "Tot"), ("Fra", "Til"), ("od", "do")],
)
@pytest.mark.parametrize("end_first", [False, True])
def test_a_start_time_gets_its_own_date_in_any_language(read, start, end, end_first):
    starts = pd.date_range("2023-03-01", periods=9, freq="8h")
    parts = [(start, starts), (end, starts + pd.Timedelta("8h"))]
    table = {}
    for word, times in parts[:: -1 if end_first else 1]:
        table[f"{word} date"] = times.strftime("%Y-%m-%d")
        table[f"{word} time"] = times.strftime("%H:%M")
    series = read(pd.DataFrame(table | {"Mill (MW)": USED[:9]}).to_csv(index=False))
    assert list(series.index) == list(starts)
    assert list(series["Mill"]) == list(USED[:9])


@pytest.mark.parametrize("dip_at", [None, 30])
def test_a_counter_is_never_read_as_energy_without_a_word(read, dip_at):
    text = counter("Bezug (kWh)", dip_at)
    with pytest.raises(lpv.CaseError, match="counter=True"):
        read(text)
    assert "looks like a counter" in str(read(text, unit="kWh").attrs["notes"])
    assert read(text, counter=False).iloc[0, 0] == approx(51)
    power = read(text, counter=True).iloc[:, 0]
    assert list(power[:28]) == approx(USED[:28] / 1000)
    assert list(power[31:59]) == approx(USED[31:59] / 1000)
    assert not (power < 0).any()


def test_a_heading_that_says_counter_can_be_denied(read):
    text = counter("Register (kWh)")
    assert read(text).iloc[0, 0] == approx(USED[0] / 1000)
    assert read(text, counter=False).iloc[0, 0] == approx(51)


@pytest.mark.parametrize(
    "text",
    [
        "Time,Yield Wh (A),Yield Wh (B)\n{0},2000,1\n{1},3000,1\n{2},1000,1\n",
        "TIME,YIELD WH （A）,YIELD WH （B）\n{0},2000,1\n{1},3000,1\n{2},1000,1\n",
        "Site;Mesure;Unite\n12;Puissance;W\nHorodate;Valeur\n{0};2000\n{1};3000\n{2};1000\n",
        "Time;Rate;Use;Unit\n{0};;2;kWh\n{1};;3;kWh\n{2};;1;kWh\n",
        "Time;Pump (kW);;\n{0};2;;\n{1};3;checked;\n{2};1;;\n",
        "Report for 1 March 2023 - part 1\nTime,Pump (kW)\n{0},2\n{1},3\n\n"
        "Report for 1 March 2023 - part 2\nTime,Pump (kW)\n{2},1\n",
        ",Roof,Barn\n,Type 7,Type 7\n,Power,Power\n,Mean,Mean\nTime,[W],[W]\n"
        "{0},2000,1\n{1},3000,1\n{2},1000,1\n",
    ],
)
def test_each_export_gives_the_same_readings(read, text):
    series = read(text.format(*HOURS))
    assert list(series.index) == list(HOURS[:3])
    assert list(series.iloc[:, 0]) == approx([0.002, 0.003, 0.001])
    assert series.notna().all(axis=None)


def test_a_layout_that_is_beyond_the_reader_shows_the_way(read):
    with pytest.raises(lpv.CaseError, match="any DataFrame of MW with a time index"):
        read("Pump,Mill\n1,2\n3,4\n")
