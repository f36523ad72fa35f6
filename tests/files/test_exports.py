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
    text = pd.DataFrame(table | {"Mill (MW)": USED[:9]}).to_csv(index=False)
    series = read(text)
    if end_first and start not in ("Start", "Begin"):
        assert "If it is the end, pass stamps='end'" in series.attrs["notes"][0]
        series = read(text, stamps="end")
    assert list(series.index) == list(starts)
    assert list(series["Mill"]) == list(USED[:9])


@pytest.mark.parametrize(("first", "second"), [("Target", "Origin"), ("Berlin", "London")])
def test_an_earlier_time_further_right_is_no_start(read, first, second):
    table = {first: HOURS, second: HOURS - pd.Timedelta("1h"), "Mill (MW)": USED}
    series = read(pd.DataFrame(table).to_csv(index=False))
    assert list(series.index) == list(HOURS)
    assert f"'{first}' is one step after '{second}'" in series.attrs["notes"][0]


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


def test_nor_is_one_that_counts_downward_from_zero(read):
    text = pd.Series(-51_000 - np.cumsum(USED) + USED, HOURS, name="Roof (kWh)").to_csv()
    with pytest.raises(lpv.CaseError, match="never rises.*counter=True"):
        read(text)
    assert list(read(text, counter=True).iloc[:59, 0]) == approx(-USED[:59] / 1000)


@pytest.mark.parametrize("false", [0, 900_000])
@pytest.mark.parametrize("rows", [[30], [30, 31, 32], [10, 11, 40]])
def test_false_readings_of_a_counter_give_no_peak(read, rows, false):
    level = pd.Series(51_000 + np.cumsum(USED) - USED, HOURS, name="Counter (kWh)")
    level.iloc[rows] = false
    power = read(level.to_csv()).iloc[:, 0]
    spoilt = {*rows, *(row - 1 for row in rows), 59}
    sound = [row for row in range(60) if row not in spoilt]
    assert list(power.iloc[sound]) == approx(USED[sound] / 1000)
    assert power.count() == len(sound)


def test_a_counter_that_often_drops_to_zero_exports_nothing(read):
    level = pd.Series(51_000 + np.cumsum(USED) - USED, HOURS, name="Import (kWh)")
    level.iloc[::5] = 0
    power = read(level.to_csv(), counter=True).iloc[:, 0]
    assert power.dropna().to_numpy() == approx(USED[power.notna()] / 1000)
    assert power.count() == 36


def test_the_climb_of_one_morning_is_not_refused_as_a_counter(read):
    energy = 500 + np.cumsum(USED)
    energy[30] = energy[29] - 2
    times = pd.date_range("2023-03-01 05:00", periods=60, freq="5min")
    series = read(pd.Series(energy, times, name="Town (kWh)").to_csv())
    assert list(series["Town"]) == approx(12 * energy / 1000)


@pytest.mark.parametrize(("first", "second"), [("Meter 1", "Meter 2"), ("Import", "Export")])
def test_blocks_of_different_meters_are_not_joined(read, first, second):
    block = "{}\nTime,Load (kW)\n{},1\n{},2\n\n"
    with pytest.raises(lpv.CaseError, match=f"row 6.*'{second}' is not a time"):
        read(block.format(first, *HOURS[:2]) + block.format(second, *HOURS[2:4]))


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
