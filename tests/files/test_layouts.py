"""Meter data as operators and loggers lay it out. Names and values are made up."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import lpvkit as lpv
from lpvkit.files import contents, sheets

TIMES = pd.date_range("2024-01-31 23:30", periods=4, freq="15min")
ENDS = TIMES + pd.Timedelta("15min")
MW = [1.5, 2.25, 2.0, 1.0]


@pytest.fixture
def save(tmp_path):
    def save(content, name="meter.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture(params=["by rows", "by pandas"])
def read(request, save, monkeypatch):
    """Reads a text as a short file is read, and again as a long one is."""
    if request.param == "by pandas":
        monkeypatch.setattr(sheets, "HEAD", 0)
    return lambda text, **options: lpv.read_series(save(text), **options)


def table(head, *rows):
    """A row, or several, for each time: t is its start, e its end, p in MW and k in kW."""
    lines = [
        row.format(t=t, e=e, p=p, k=1000 * p, kwh=250 * p, n=n, q=t.hour * 4 + t.minute // 15 + 1)
        for n, (t, e, p) in enumerate(zip(TIMES, ENDS, MW, strict=True))
        for row in rows
    ]
    return "\n".join([head, *lines]) + "\n"


def check(series, columns, times=TIMES):
    assert list(series.index) == list(times)
    assert list(series.columns) == list(columns)
    for name, values in columns.items():
        assert list(series[name]) == approx(list(values), nan_ok=True)


def notes(series):
    return " ".join(series.attrs["notes"])


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time", "{t:%d %m %Y %H:%M}"),
        ("time", "{t:%Y. %m. %d. %H:%M}"),
        ("time", "{t:%Y年%m月%d日 %H:%M}"),
        ("time", "{t:%d.%m.%Y %H.%M}"),
        ("time", "{t:%d.%m.%Y - %H:%M} Uhr"),
        ("time", "{t:%d-%b-%y %H:%M:%S}"),
        ("time", "{t:%d%b%Y:%H:%M:%S}"),
        ("time", '"{t:%A, %B %d, %Y %I:%M %p}"'),
        ("time", "{t:%y-%m-%d %H:%M}"),
        ("time", "{t:%y/%m/%d %H:%M}"),
        ("time", "{t:%d-%m-%y %H:%M}"),
        ("time", "{t:%Y%m%d%H%M}"),
        ("time", "{t:%Y%m%dT%H%M%S}"),
        ("time", "{t:%Y%m%d:%H%M}"),
        ("time", "'{t}.000"),
        ("MTU", "{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M} (CET/CEST)"),
        ("MTU", "{t:%d/%m/%Y %H:%M:%S} - {e:%d/%m/%Y %H:%M:%S}"),
        ("time", "{t:%Y-%m-%dT%H:%M}/{e:%Y-%m-%dT%H:%M}"),
        ("time", "{t:%Y-%m-%d %H:%M}-{e:%H:%M}"),
        ("time", "{t:%Y-%m-%d %H:%M} to {e:%H:%M}"),
        ("Date,Interval", "{t:%Y-%m-%d},{t:%H:%M}-{e:%H:%M}"),
        ("Time,Date", "{t:%H:%M},{t:%Y-%m-%d}"),
        ("Datum,Anfang,Ende", "{t:%d.%m.%Y},{t:%H:%M},{e:%H:%M}"),
        ("Date,Time", "{t:%Y%m%d},{t:%H%M}"),
        ("Date,Time", "{t:%m/%d/%Y} 12:00:00 AM,{t:%I:%M %p}"),
        ("End,Start", "{e},{t}"),
        ("publishTime,startTime", "{e},{t}"),
        ("Interval Ending", "{e}"),
        ("INTERVALENDTIME", "{e}"),
        ("Date,Time ending", "{t:%Y-%m-%d},{e:%H:%M}"),
        ("Date,End time", "{e:%Y-%m-%d},{e:%H:%M}"),
        ("Year,Month,Day,Hour,Minute", "{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
        ("Day,Month,Year,Time", "{t.day},{t:%b},{t.year},{t:%H:%M}"),
        ("Date,Hour,Min", "{t:%Y-%m-%d},{t.hour},{t.minute}"),
        ("Date,Period (15 min)", "{t:%Y-%m-%d},{q}"),
        ("Date,Period", "{t:%Y-%m-%d},{q}"),
        ("time,Hour,Weekday", "{t},{t.hour},{t:%w}"),
    ],
)
@pytest.mark.slow
def test_times(read, head, row):
    check(read(table(f"{head},4 (kWh)", row + ",{kwh}")), {4: MW})


@pytest.mark.parametrize(
    ("head", "row", "ahead"),
    [
        ("INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT", "{t},{e},2024-01-31", 0),
        ("time", "{t} PST", -8),
        ("time", "{t:%Y-%m-%d %H:%M}-05:00", -5),
        ("time", "{t} +0530", 5.5),
        ("time", "{t} GMT+1", 1),
        ("time", "{t:%Y-%m-%dT%H:%MZ}/{e:%Y-%m-%dT%H:%MZ}", 0),
        ("time,Time Zone", "{t},EST", -5),
        ("time,Zone", "{t},CET", 1),
        ("time,UTC offset", "{t},-03:30", -3.5),
        ("Date,Time,TZ", "{t:%Y-%m-%d,%H:%M},AEST", 10),
        ("timestamp", "{t.value}", 0),
    ],
)
def test_times_with_a_zone(read, head, row, ahead):
    times = (TIMES - pd.Timedelta(hours=ahead)).tz_localize("UTC")
    check(read(table(f"{head},4", row + ",{p}")), {4: MW}, times)


@pytest.mark.parametrize("decimals", [3, 4, 5, 9])
def test_serial_numbers_are_rounded_to_the_grid(read, decimals):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    rows = [f"{day:.{decimals}f};{p}".replace(".", ",") for day, p in zip(days, MW, strict=True)]
    check(read("\n".join(["Messpunkt;4", *rows])), {4: MW})


@pytest.mark.parametrize("date", ["24-01-31", "24/01/31", "24.01.31"])
def test_an_open_order_is_asked_for(read, date):
    text = f"time,4\n{date} 00:00,1\n{date} 00:15,2\n"
    with pytest.raises(lpv.CaseError, match="True for 24 January 2031.*False for 31 January 2024"):
        read(text)
    assert [read(text, dayfirst=first).index[0].year for first in (True, False)] == [2031, 2024]
    assert read(text.replace("time", "time (yy-mm-dd)")).index[0].year == 2024


WIDE = {
    "other quantities": ("time,Speed (m/s),A (kW),Q [kvar],T (°C),RRP", "{t},7,{k},1,2,3"),
    "labels and flags": ("REGION,time,A,Price,TYPE,Status,ok", "R1,{t},{p},3,TRADE,0,True"),
    "an id": ("id,time,A", "{n},{t},{p}"),
    "power beside energy": ("time,A (kWh),A (kW)", "{t},0,{k}"),
    "words beside the unit": ('time,"A (kW, avg)"', "{t},{k}"),
    "energy per hour": ("time,A [MWh/h]", "{t},{p}"),
    "energy": ("time,A [MWh]", "{t},{kwh}e-3"),
    "a row of units": ("time,A,Wind,Pitch\n,kW,m/s,°", "{t},{k},7,0"),
    "units above": (",kW,m/s\ntime,A,Wind", "{t},{k},7"),
    "a logger": ("TOA5,x\nTIMESTAMP,RECORD,A\nTS,RN,kW\n,,Avg", "{t},{n},{k}"),
    "a unit in the title": ("Site 7\nUnit:,kW\ntime,A", "{t},{k}"),
    "a header in a comment": ("# Turbine 7\n# Date and time,A (kW)", "{t},{k}"),
    "a mark on each row": ("H,time,A\nH,time,kW", "D,{t},{k}"),
    "empty rows": ("time,A (kW)", "{t},{k}", "", ","),
    "a unit in a comment": ("# All values in kW\ntime,A", "{t},{k}"),
    "a total on top": ("time,A (kW)\nTotal,6750", "{t},{k}"),
    "a place in the title": ("Load in W. Virginia\ntime,A", "{t},{p}"),
    "a size in the title": ("Rated power (kW),2000\ntime,A", "{t},{p}"),
    "dates in the title": ("Report\nFrom,2024-01-01\nTo,2024-02-01\ntime,A", "{t},{p}"),
    "a title that starts with a date": ("Report\n2024-01-01,week,5\ntime,A", "{t},{p}"),
    "a column of units": ("time,A,Unit", "{t},{k},kW"),
}


@pytest.mark.parametrize("kind", WIDE)
def test_wide_files(read, kind):
    series = read(table(*WIDE[kind]))
    check(series, {"A": MW})
    assert notes(series) or "title" in kind or "per hour" in kind


@pytest.mark.parametrize(
    "names",
    [
        ["Gas (LNG)", "Gas (piped)"],
        ["Zone E", "Zone W"],
        ["Feeder (A)", "Feeder (B)"],
        ["Farm (50 MW)", "Sub (345 kV)"],
        ["KW Nord", "MW_Wind"],
        ["Day-ahead forecast", "Real time load", "Current demand"],
        ["ID 14", "Record Hill", "End"],
        ["SP", "HE", "NO", "min", "Plant"],
    ],
)
def test_names_that_only_look_like_units_or_times(read, names):
    text = table(",".join(["time", *names]), "{t}" + ",{p}" * len(names))
    check(read(text), dict.fromkeys(names, MW))


def test_a_name_over_several_columns(read):
    text = table(",Wind,,Hydro\ntime,Output,Use,Output", "{t},{p},{p},{p}")
    check(read(text), dict.fromkeys(["Wind Output", "Wind Use", "Hydro Output"], MW))
    text = table("time,A (kW),B (kW)\n,Mean,Peak", "{t},{k},{k}")
    check(read(text), {"A Mean": MW, "B Peak": MW})


LONG = {
    "an id": ("time,Name,PTID,Load", "{t},A,601,{p}", "{t},B,602,9"),
    "an unknown id": ("time,Anlage,Kennung,Wert", "{t},A,601,{p}", "{t},B,602,9"),
    "a coarser label": ("time,region,area,mw,verified", "{t},R,A,{p},True", "{t},R,B,9,False"),
    "a price": ("time,DUID,MW,Price ($/MWh)", "{t},A,{p},30", "{t},B,9,31"),
    "a flag": ("time,meter,quality,value", "{t},A,{n},{p}", "{t},B,0,9"),
    "units by row": ("time,tag,value,unit", "{t},A,{kwh},kWh", "{t},B,9,MW", "{t},B,4,Mvar"),
    "a unit that is a plant": ("time,Unit,kW", "{t},A,{k}", "{t},B,9000"),
    "records": (
        "C,REPORT,2024/02/01,04:05:00,77\nI,UNIT,SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE,LASTCHANGED",
        'D,UNIT,SCADA,1,"{t:%Y/%m/%d %H:%M:%S}",A,{p},{e}',
        'D,UNIT,SCADA,1,"{t:%Y/%m/%d %H:%M:%S}",B,9,{e}',
    ),
}


@pytest.mark.parametrize("kind", LONG)
def test_long_files(read, kind):
    text = table(*LONG[kind]) + 'C,"END OF REPORT",11\n' * (kind == "records")
    check(read(text), {"A": MW, "B": [9] * 4})
    check(read(text, columns={"b": 7, "A": 4}), {7: [9] * 4, 4: MW})


def test_meters_that_are_read_at_different_moments(read):
    series = read(table("time,site,value", "{t},4,{p}", "{t:%Y-%m-%d %H:%M}:01,14,9"))
    check(series[[4]].dropna(), {4: MW})


def test_negative_numbers_as_accounts_have_them(read):
    check(-read(table("time,A,B", "{t},({p}),{p}-")), {"A": MW, "B": MW})


def test_a_long_file_of_one_meter(read):
    check(read(table("time,Name,PTID,Load", "{t},A,601,{p}")), {"A": MW})


def test_channels_with_units_in_their_names(read):
    text = table("time,tag,value", "{t},P (kW),{k}", "{t},Wind (m/s),7")
    check(read(text), {"P (kW)": MW})


def test_doubts_list_the_candidates_and_the_call(read):
    text = table("time,zone,area,forecast,actual", "{t},Z1,A,{n},{p}", "{t},Z2,B,{n},9")
    with pytest.raises(lpv.CaseError, match=r"'zone', 'area'.*read_series\(path, by='zone'\)"):
        read(text)
    with pytest.raises(lpv.CaseError, match=r"'forecast', 'actual'.*value='forecast'"):
        read(text, by="area")
    check(read(text, by="Area", value="actual"), {"A": MW, "B": [9] * 4})
    check(read(text, columns=["A"], value="actual"), {"A": MW})
    text = table("time,area,fuel,mw", "{t},A,x,{p}", "{t},A,y,9", "{t},B,x,8", "{t},B,y,7")
    with pytest.raises(lpv.CaseError, match=r"by=\['area', 'fuel'\]"):
        read(text)
    check(read(text, by=["area", "fuel"], columns=["A x"]), {"A x": MW})


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (table("time,A", "{t},{p}"), {"columns": ["B"]}, "'B', which fits no column.*'A'"),
        (table("time,A,B", "{t},1,2"), {"columns": {"A": 1, "B": 1}}, "bus 1 is repeated"),
        (table("time,bus,MW", "{t},1,2"), {"columns": [2]}, "has no 2"),
        (table("time,A", "{t},{p}"), {"columns": []}, "give a list"),
        (table("time,A", "{t},{p}"), {"stamps": "middle"}, "give 'start' or 'end'"),
        (table("time,A", "{t},{p}"), {"encoding": "klingon"}, "encoding is 'klingon'"),
        (table("time,A (kvar)", "{t},{p}"), {}, "give active power"),
        (table("time,A (1000 kW)", "{t},{p}"), {}, "give active power"),
        (table("time,A,B", "{t},1,{p} kW"), {}, "row 2, column 'B': '1.5 kW' is not a number"),
        (table("time,A", "{t},1,5"), {}, "row 2: '5' in column 3 has no heading"),
        (table("time,A", "{t},{p}") + "2024-02-02 00:00,1,5", {}, "row 6: '5' in column 3"),
        (table("time,A", "{t},inf"), {}, "row 2, column 'A': give a finite"),
        (table("time;A", "{t};1.204"), {}, "could be 1.204 or 1204"),
        (table("time,Anlage,MW", "{t},x{n},1"), {}, "pass by='Anlage'"),
        (table("time,tz,A", "{t},EST,1").replace("EST", "ES", 1), {}, "row 2.*not a known zone"),
        (table("", "{t},{p}"), {}, "no header row"),
        ("x\ntime,A\n2024-01-01 00:00,1\noops,2\n2024-01-01 00:30,3\n", {}, "row 4.*'oops'"),
        (table("time,A\n1 January,1", "{t},1"), {}, "row 2.*'1 January' is not a time"),
        ("Date,Period,A\n2024-01-01,24,5\n2024-01-02,96,5\n", {}, "some days have 24 periods"),
        ("time,A (MWh)\n2024-01-01 00:00,1\n", {}, "two or more times"),
        ("Date,Period,A\n2024-01-01,1,5\n2024-01-01,2,5\n", {}, r"'Period \(30 min\)'"),
        ("Date,HE,A\n2024-01-01,24,5\n2024-01-01,25,5\n", {}, "more than 24 hours"),
        ("Year,Month,Day,A\n2024,2,28,5\n2024,2,30,5\n", {}, "row 3, column 'Day'"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, options, words):
    with pytest.raises(lpv.CaseError, match=words):
        read(text, **options)


def test_totals_footnotes_and_pasted_files(read):
    lines = table("Export\ntime,4", "{t},{p}").splitlines()
    pasted = [*lines[:4], "Subtotal,3.75", "", "# later", *lines[:2], *lines[4:], "Sum,6.75"]
    series = read("\n".join([*pasted, "Source: the meter, as read, in part"]))
    check(series, {4: MW})
    assert all(words in notes(series) for words in ("row 5 ('Subtotal')", "'Sum'", "Source"))


def test_a_date_only_beside_the_first_time_of_its_day(read):
    text = "Date,Time,4\n2024-01-31,23:30,1.5\n,23:45,2.25\n2024-02-01,00:00,2\n,00:15,1\n"
    check(read(text), {4: MW})


def test_stamps_overrules_the_heading(read):
    check(read(table("Interval Ending,4", "{e},{p}"), stamps="start"), {4: MW}, ENDS)
    check(read(table("time,4", "{e},{p}"), stamps="end"), {4: MW})
    day = pd.Series(1.0, pd.date_range("2024-01-01 01:00", periods=24, freq="h"), name="A")
    assert "stamps='end'" in notes(read(day.to_csv()))


def test_end_stamps_give_no_false_variability(read):
    ends = pd.date_range("2024-01-01 00:15", periods=16, freq="15min")
    load = pd.Series(np.repeat([50.0, 60, 70, 80], 4), ends.rename("Interval Ending"), name=14)
    assert lpv.estimate_variability(read(load.to_csv())).sigma_mw[14] == 0


def test_energy_follows_a_change_of_step(read):
    hours = pd.date_range("2024-01-01", periods=6, freq="h")
    times = hours.append(pd.date_range("2024-01-01 06:00", periods=12, freq="15min")).delete(9)
    energy = pd.Series([8.0] * 6 + [2.0] * 11, times, name="A (MWh)")
    check(read(energy.to_csv()), {"A": [8] * 17}, times)


def test_a_counter_is_not_taken_for_energy(read):
    times = pd.date_range("2024-01-01", periods=60, freq="30min")
    gains = np.random.default_rng(0).integers(1, 9, 60)
    text = pd.Series(5000 + gains.cumsum(), times, name="A (MWh)").to_csv()
    with pytest.raises(lpv.CaseError, match="never falls"):
        read(text)
    counted = read(text.replace("A", "Cumulative A"))
    check(counted, {"Cumulative A": [*(2 * gains[1:]), np.nan]}, times)


def days(zone, start, step):
    """Three days around a change of the clocks."""
    end = pd.Timestamp(start) + pd.Timedelta("3D")
    return pd.date_range(start, end, freq=step, tz=zone, inclusive="left")


def counted(times):
    return pd.Series(times.date).groupby(times.date).cumcount() + 1


CHANGES = [
    ("Europe/London", "2024-03-30"),
    ("Europe/London", "2024-10-26"),
    ("America/Chicago", "2024-03-09"),
    ("America/Chicago", "2024-11-02"),
]
CLOCKS = {
    "periods": ("30min", "Date,Settlement Period", lambda t: [t.date, counted(t)]),
    "hours counted on": ("1h", "Date,Hour", lambda t: [t.date, counted(t)]),
    "hours by the clock": ("1h", "Date,HE", lambda t: [t.date, t.hour + 1]),
    "hours as times": (
        "1h",
        "OperDay,HourEnding",
        lambda t: [t.date, [f"{h + 1:02}:00" for h in t.hour]],
    ),
    "hours and intervals": (
        "15min",
        "Delivery Date,Delivery Hour,Delivery Interval",
        lambda t: [t.date, t.hour + 1, t.minute // 15 + 1],
    ),
    "ends on the old clock": (
        "15min",
        "Interval End",
        lambda t: [t.tz_localize(None) + pd.Timedelta("15min")],
    ),
    "ends on the new clock": (
        "15min",
        "Interval End",
        lambda t: [(t + pd.Timedelta("15min")).tz_localize(None)],
    ),
    "start and end": (
        "15min",
        "From,To",
        lambda t: [t.tz_localize(None), (t + pd.Timedelta("15min")).tz_localize(None)],
    ),
    "a zone column": ("30min", "Time,Time Zone", lambda t: [t.tz_localize(None), t.strftime("%Z")]),
}


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize("kind", CLOCKS)
@pytest.mark.slow
def test_days_of_23_and_25_hours(save, kind, zone, start):
    step, head, columns = CLOCKS[kind]
    times = days(zone, start, step)
    power = np.arange(len(times)) % 7 * 4.0
    cells = zip(*columns(times), power * (pd.Timedelta(step) / pd.Timedelta("1h")), strict=True)
    path = save("\n".join([f"{head},A (MWh)", *(",".join(map(str, row)) for row in cells)]))
    check(lpv.read_series(path, timezone=zone), {"A": power}, times)
    unzoned = lpv.read_series(path)
    assert list(unzoned["A"]) == approx(list(power))
    if "-03-" not in start or kind in ("periods", "hours counted on", "a zone column"):
        assert set(np.diff(unzoned.index.asi8)) == {pd.Timedelta(step).value}


@pytest.mark.parametrize(
    "rows",
    [
        "1,1,N\n2,2,N\n2,3,Y\n3,4,N",
        "1,1,N\n3,4,N\n2,3,Y\n2,2,N",
        "1,1,Y\n2,3,N\n2,2,Y\n3,4,N",
        "01,1,\n02,2,\n02X,3,\n03,4,",
        "1,1,\n2,2,\n25,3,\n3,4,",
    ],
)
def test_marks_of_the_repeated_hour(read, rows):
    text = "\n11/03/2024,".join(["Date,Hour Ending,A,DSTFlag", *rows.split("\n")])
    series = read(text, dayfirst=False, timezone="America/Chicago")
    check(series, {"A": [1, 2, 3, 4]}, days("America/Chicago", "2024-11-03", "1h")[:4])


def test_the_skipped_hour_may_have_empty_rows(read):
    text = "time,A\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,2\n"
    times = days("Europe/Berlin", "2024-03-31", "1h")[1:3]
    check(read(text, timezone="Europe/Berlin"), {"A": [1, 2]}, times)


@pytest.mark.parametrize(
    ("slots", "options"),
    [
        ([f"HE{h}" for h in range(1, 25)], {}),
        ([f"{h:02}:00" for h in range(24)], {}),
        ([f"{h % 24}:00" for h in range(1, 25)], {"stamps": "end"}),
        (range(1, 25), {"stamps": "end"}),
    ],
)
def test_a_row_for_each_day(read, slots, options):
    times = pd.date_range("2024-01-14", periods=48, freq="h")
    wide = pd.DataFrame(np.arange(48.0).reshape(2, 24), times[::24].rename("Date"), list(slots))
    wide.insert(0, "Meter", "A")
    check(read(wide.assign(Total=1).to_csv(), **options), {"A": range(48)}, times)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize("row", ["{t:%d/%m/%Y %H:%M},{p}", "{t:%d/%m/%Y %H:%M},4,{p}"])
def test_files_are_joined_in_time(save, row):
    head, *rows = table("time,4" if row.count(",") == 1 else "time,bus,MW", row).splitlines()
    late, early = "\n".join([head, *rows[2:]]), "\n".join([head, *rows[:3]])  # late is ambiguous
    series = lpv.read_series([save(late, "a.csv"), save(gzip.compress(early.encode()), "b.gz")])
    check(series, {4: MW})
    assert "overlap at 1 times" in notes(series)
    extras = {"README.txt": "Hello", "terms.pdf": b"\0\1", "__MACOSX/._a.csv": b"\0"}
    series = lpv.read_series(save(zipped({"a.csv": late, "b.zip": zipped({"b": early}), **extras})))
    check(series, {4: MW})
    assert "README.txt" in notes(series)
    with pytest.raises(lpv.CaseError, match="different readings for '4' at 2024-02-01 00:00"):
        lpv.read_series([save(late.replace("2.0", "2.1"), "a.csv"), save(early, "b.csv")])
    with pytest.raises(lpv.CaseError, match=r"all\.zip/b\.csv, row 3.*'x' is not a number"):
        lpv.read_series(
            save(zipped({"a.csv": late, "b.csv": early.replace("2.25", "x")}), "all.zip")
        )


def test_files_of_different_meters(save):
    paths = [save(table("time,A (kW)", "{t},{k}"), "a"), save(table("B;time", "9;{t}"), "b")]
    check(lpv.read_series(paths), {"A": MW, "B": [9] * 4})
    check(lpv.read_series(paths, columns={"A": 1, "B": 2}), {1: MW, 2: [9] * 4})
    paths = [save(table("REGION,time,DEMAND,RRP", name + ",{t},{p},3"), name) for name in "AB"]
    check(lpv.read_series(paths), {"A": MW, "B": MW})


def test_a_guessed_code_page_is_said_if_it_decided_a_name(read):
    text = table("time,Łódź", "{t},{p}").encode("cp1250")
    assert "encoding=" in notes(read(text))
    check(series := read(text, encoding="cp1250"), {"Łódź": MW})
    titled = read(table("Übersicht\ntime,A", "{t},1").encode("cp1252"))
    assert "encoding=" not in notes(series) + notes(titled)


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if cell.value == 0.05):
        cell.number_format = "0%"
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(rows):
    import xlwt

    book = xlwt.Workbook()
    page = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            shown = "yyyy-mm-dd hh:mm" if isinstance(cell, datetime.date) else "General"
            page.write(r, c, cell, xlwt.easyxf(num_format_str="0.0%" if cell == 0.05 else shown))
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(rows, repeat=1):
    def cell(value):
        if isinstance(value, datetime.date):
            kind = f'"date" office:date-value="{value.isoformat()}"'
        elif isinstance(value, str):
            kind = f'"string" office:string-value="{value}"'
        else:
            kind = f'"{"percentage" if value == 0.05 else "float"}" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}/>"

    start = f'<table:table-row table:number-rows-repeated="{repeat}">'
    body = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="Sheet">{body}</table:table>',
        }
    )


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_workbooks(save, write):
    rows = [["time", 4], ["UTC", "kW"], *zip(TIMES, 1000 * np.array(MW), strict=True), ["Total", 9]]
    check(lpv.read_series(save(write(rows))), {4: MW})
    (page,) = sheets.read_sheets(save(write([["a", "b"], [0.05, 0.06]])))
    assert (float(page.rows[1][0].removesuffix("%")), page.rows[1][1]) == (5, 0.06)
    with pytest.raises(lpv.CaseError, match="damaged"):
        lpv.read_series(save(write(rows)[:200]))


def test_a_workbook_with_the_time_beside_the_date(save):
    rows = [[t.normalize(), t.time(), p] for t, p in zip(TIMES, MW, strict=True)]
    check(lpv.read_series(save(xlsx([["Date", "Time", 4], *rows]))), {4: MW})


def test_an_error_in_a_workbook_is_no_gap(save):
    with pytest.raises(lpv.CaseError, match="row 3, column '4': '#DIV/0!'"):
        lpv.read_series(save(xlsx([["time", 4], [TIMES[0], 1], [TIMES[1], "#DIV/0!"]])))


def test_the_size_limit_holds_for_what_files_unpack_to(save, monkeypatch):
    monkeypatch.setattr(contents, "MAX_BYTES", 100_000)
    half = zipped({"a.csv": table("time,4", "{t},{p}") + "\n" * 60_000})
    for content in zipped({"a.zip": half, "b.zip": half}), ods([["time", 4]], repeat=10_000):
        with pytest.raises(lpv.CaseError, match="more than the limit"):
            lpv.read_series(save(content))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_long_file_reads_as_it_was_written(save, seed):
    """What happens far down a file, beyond the rows that show its layout, counts too."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=4000, freq="5min", name="time")
    series = pd.DataFrame(
        rng.normal(0, 900, (4000, 3)).round(3 if seed % 2 else 13), times, [1, 2, 3]
    )
    series.iloc[:3000] = series.iloc[:3000].round() if seed > 2 else series.iloc[:3000]
    series.iloc[3500:3510, 1] = np.nan
    sep, decimal = [(",", "."), (";", ","), ("\t", ",")][seed % 3]
    text = series.to_csv(
        sep=sep,
        decimal=decimal,
        na_rep=["", "n/e", "N/a"][seed % 3],
        date_format="%d/%m/%Y %H:%M",
        float_format=lambda x: repr(float(x)).removesuffix(".0").replace(".", decimal),
    )
    found = lpv.read_series(save(text))
    assert found.index.equals(times)
    np.testing.assert_allclose(found, series, rtol=1e-15)
    with pytest.raises(lpv.CaseError, match="row 4003, column '2': 'off'"):
        lpv.read_series(save(text + "\n" + sep.join(["20/01/2024 00:00", "1", "off", "1"])))


@pytest.mark.parametrize(("head", "ahead"), [("Time (UTC)", 0), ("Time (UTC+01:00)", 1)])
def test_a_zone_in_the_only_heading_leaves_the_times_as_written(save, head, ahead):
    path = save(table(f"{head},4", "{t},{p}"))
    check(series := lpv.read_series(path), {4: MW})
    instants = (TIMES - pd.Timedelta(hours=ahead)).tz_localize("UTC")
    check(lpv.read_series(path, timezone="Asia/Tokyo"), {4: MW}, instants)
    assert lpv.estimate_variability(series, schedule=series + 2).sigma_mw[4] == approx(2)
    other = save(table("Time (UTC+3),4", "{t},{p}"), "other.csv")
    assert len(lpv.read_series([path, other])) == 8
    with pytest.raises(lpv.CaseError, match="different clocks"):
        lpv.estimate_variability(series, schedule=lpv.read_series(other))


def test_standard_time_in_a_heading_is_doubted_in_summer(read):
    text = "Time (EST),4 (MW)\n2024-07-15 00:00,1\n2024-07-15 01:00,2"
    assert "not always EST" in notes(read(text, timezone="America/New_York"))
    assert not notes(read(text.replace("-07-", "-01-"), timezone="America/New_York"))


@pytest.mark.parametrize(
    "name", ["Price Canyon", "Flag City", "Cost Creek", "Speedwell", "Unit (A)", "Block (V)"]
)
def test_a_name_that_resembles_a_quantity_is_a_meter(read, name):
    check(read(table(f"time,{name},Hill", "{t},{p},9")), {name: MW, "Hill": [9] * 4})


@pytest.mark.parametrize(
    "other",
    [
        "Price DK1",
        "Price Hill",
        "Speed avg",
        "Air Temp",
        "Vitesse du vent",
        "cos phi",
        "CO2",
        "No.",
    ],
)
def test_a_quantity_that_resembles_a_name_is_left_out(read, other):
    check(read(table(f"time,{other},Hill", "{t},{n},{p}")), {"Hill": MW})


def test_other_quantities_among_the_rows_are_left_out(read):
    rows = "{t},power,{p}", "{t},wind speed,7"
    check(read(table("time,variable,value", *rows)), {"power": MW})
    assert list(read(table("time,site,value", "{t},Price,1", "{t},Hill,2"))) == ["Price", "Hill"]


@pytest.mark.parametrize(
    ("head", "ends"),
    [
        *((head, True) for head in ("Eindtijd", "Sluttid", "Ora fine", "ValidTo", "To (CET)")),
        *((head, False) for head in ("Weekend time", "Time converted to local")),
    ],
)
def test_headings_that_may_name_an_end(read, head, ends):
    check(read(table(f"{head},4", "{e},{p}")), {4: MW}, TIMES if ends else ENDS)


@pytest.mark.parametrize("head", ["SETTLEMENTDATE", "Times are the end of each interval\ntime"])
def test_a_hint_of_ends_gets_a_note(read, head):
    check(series := read(table(f"{head},4", "{t},{p}")), {4: MW})
    assert "stamps='end'" in notes(series)


@pytest.mark.parametrize(
    ("unit", "cell"), [("(кВт)", "{k}"), ("кВт·ч", "{kwh}"), ("(千kW)", "{p}"), ("(MWmed)", "{p}")]
)
def test_units_abroad(read, unit, cell):
    check(read(table(f"time,Hill {unit}", "{t}," + cell)), {"Hill": MW})


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((5, -9999, -999, -20), (5, np.nan, np.nan, -20)),
        ((-800, -999, -9999, -700), (-800, -999, np.nan, -700)),
        ((5, "ND", "n/d", 6), (5, np.nan, np.nan, 6)),
    ],
)
def test_what_stands_for_a_gap(read, cells, expected):
    rows = (f"{time},{cell}" for time, cell in zip(TIMES, cells, strict=True))
    check(read("\n".join(["time,4", *rows])), {4: expected})


@pytest.mark.parametrize(("head", "first"), [("date", "2024-03-29"), ("End", "2024-03-30")])
def test_daily_energy_up_to_a_short_day(read, head, first):
    rows = map("{:%F},{}".format, pd.date_range(first, periods=3), (48, 48, 46))
    series = read("\n".join([f"{head},4 (MWh)", *rows]), timezone="Europe/Berlin")
    assert list(series[4]) == approx([2, 2, 2])


def test_a_few_hours_of_energy_beside_quarter_hours(read):
    times = pd.date_range("2024-01-15", periods=12, freq="15min")
    rows = [*(f"{t},A,1" for t in times), *(f"{t},B,4" for t in times[::4])]
    assert list(read("\n".join(["time,meter,MWh", *rows])).mean()) == approx([4, 4])


@pytest.mark.parametrize("kind", ["xls", "xls formula", "ods"])
def test_errors_in_other_workbooks_are_no_gaps(save, kind):
    import xlwt

    def workbook(error, code):
        if kind == "ods":
            content = ods([["time", 4], [TIMES[0], 1], [TIMES[1], "?"]])
            archive = zipfile.ZipFile(io.BytesIO(content))
            cell = f'"" calcext:value-type="error"><text:p>{error}</text:p></table:table-cell>'
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
            return zipped({name: part.replace('"?"/>', cell) for name, part in parts.items()})
        page = (book := xlwt.Workbook()).add_sheet("Sheet")
        for at, cell in enumerate(["time", 4, str(TIMES[0]), 1, str(TIMES[1])]):
            page.write(*divmod(at, 2), cell)
        if kind == "xls":
            page.row(2).set_cell_error(1, code)
        else:
            page.write(2, 1, xlwt.Formula("1/0"))
        book.save(content := io.BytesIO())
        unsaved, result = (
            bytes([*start, 0, 0, 0, 255, 255]) for start in ((3, 0, 0), (2, 0, code))
        )
        return content.getvalue().replace(unsaved, result)

    with pytest.raises(lpv.CaseError, match="row 3, column '4': '#"):
        lpv.read_series(save(workbook("#DIV/0!", 7)))
    check(lpv.read_series(save(workbook("#N/A", 42))), {4: [1, np.nan]}, TIMES[:2])


@pytest.mark.parametrize(
    ("name", "cell"),
    [*((name, "{t.minute}") for name in ("H", "T", "MO")), ("ID", "{p}"), ("Day", "{p}")],
)
def test_a_meter_named_like_a_part_of_the_time_or_an_id(read, name, cell):
    series = read(table(f"time,HH,{name},Hill", "{t},{t.hour}," + cell + ",9"))
    check(series, {name: MW if cell == "{p}" else TIMES.minute, "Hill": [9] * 4})


def test_a_meter_named_like_a_zone(read):
    check(read(table("time,meter,MW", "{t},EST,{p}")), {"EST": MW})
