"""Slips in the readings, interrupts and dying workers: each is cheap, named, and loses no work."""

import itertools
import multiprocessing
import os
import sys
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers.cases import peak_megabytes
from pytest import approx

import lpvkit as lpv
from lpvkit import clearing
from lpvkit.studies import batch


def wind(count, step="15min", start="2024-01-01"):
    times = pd.date_range(start, periods=count, freq=step)
    return pd.DataFrame({14: np.random.default_rng(0).normal(-40, 3, count)}, times)


def mistyped(series, year):
    times = series.index.to_numpy("datetime64[s]")
    times[30] = np.datetime64(f"{year:04}{str(times[30])[4:]}")
    return series.set_axis(pd.DatetimeIndex(times)).sort_index()


@pytest.mark.parametrize("year", [2204, 1924])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_mistyped_year_is_cheap_and_pointed_out(case, year, zone):
    series = mistyped(wind(61, "5min"), year).tz_localize(zone)
    found = []

    def work():
        found.append(lpv.estimate_variability(series))
        with pytest.warns(UserWarning, match="unread"):
            found.append(lpv.clear_period(case, series, progress=False))
        found.append(lpv.operate_battery(series[14], 1, 1))

    assert peak_megabytes(work) < 5
    fit, period, run = found
    assert f"{year}-01-01 02:30:00" in fit.notes[0]
    assert fit.sigma_mw.equals(lpv.estimate_variability(series.loc["2024"]).sigma_mw)
    assert period.intervals.status.value_counts().to_dict() == {"optimal": 5, "unread": 3}
    assert run.hours.tolist() == approx([1 / 12] * 61)


@pytest.mark.parametrize("year", [204, 1724, 3024])
def test_a_year_beyond_counting_is_named(year):
    series = mistyped(wind(61), year)
    for work in lpv.estimate_variability, lambda table: lpv.operate_battery(table[14], 1, 1):
        with pytest.raises(lpv.CaseError, match=f"{year}-01-01 07:30:00.*mistyped year"):
            work(series)


@pytest.mark.parametrize("interval", ["1h", "2h"])
def test_a_gap_of_years_is_one_row_and_changes_no_bill(case, interval):
    parts = wind(8), wind(8, start="2030-07-01")
    series = pd.concat(parts).tz_localize("Europe/Berlin")
    with pytest.warns(UserWarning, match="1 unread"):
        period = lpv.clear_period(case, series, interval, progress=False)
    assert period.cost == approx(
        2 * lpv.clear_period(case, parts[0], interval, progress=False).cost
    )
    span = series.index[-1] - series.index[0]
    assert period.intervals.hours.sum() == span / pd.Timedelta(hours=1) + 0.25
    assert "check the year" not in repr(period)


@pytest.mark.parametrize(
    ("interval", "schedule"), [("1h", "mean"), ("1h", "persistence"), ("15min", "persistence")]
)
@pytest.mark.parametrize("row", [3, 21])
def test_a_reading_in_kilowatts_is_named(case, interval, schedule, row):
    series = wind(32)
    series.insert(0, 4, 50 - series[14] / 9)
    assert not any("dominated" in note for note in lpv.estimate_variability(series).notes)
    series.iloc[row, 1] = -41_500
    words = f"meter 14 is dominated by its reading of -41,500.00 MW at {series.index[row]}"
    with pytest.warns(UserWarning) as caught:
        fit = lpv.estimate_variability(series, interval, schedule)
        own = lpv.clear_period(case, series[:24], interval, schedule, progress=False)
        later = lpv.clear_period(case, series[24:], interval, schedule, sigma=fit, progress=False)
    assert words in str(caught[0].message)
    for period in own, later:
        assert words in repr(period)
        assert words in period.skipped.reason.iloc[-1]


def test_an_interrupted_period_replaces_no_file_unless_asked(case, monkeypatch, tmp_path):
    path = lpv.clear_period(case, wind(16), progress=False).to_excel(tmp_path / "month.xlsx")
    whole = path.read_bytes()
    calls = itertools.count()

    def clear(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return clearing.clear(*arguments)

    monkeypatch.setattr(batch, "clear", clear)
    with pytest.warns(UserWarning, match="Interrupted"):
        part = lpv.clear_period(case, wind(16), progress=False)
    for writer in part, part.settle():
        with pytest.raises(lpv.CaseError, match="interrupted.*partial=True"):
            writer.to_excel(path, overwrite=True)
        with pytest.raises(lpv.CaseError, match="exists"):
            writer.to_excel(path, partial=True)
    assert path.read_bytes() == whole
    for written in (
        part.settle().to_excel(tmp_path / "part.xlsx"),
        part.to_excel(path, overwrite=True, partial=True),
    ):
        assert pd.read_excel(written, "terms", index_col=0).text["Cleared"] == "2 of 4 intervals"


class Dying(ThreadPoolExecutor):
    """Loses its third chunk, and takes no more."""

    submitted = 0

    def submit(self, function, *arguments):
        self.submitted += 1
        if self.submitted > 3:
            raise BrokenExecutor
        return super().submit(self.die if self.submitted == 3 else function, *arguments)

    def die(self, *arguments):
        raise BrokenExecutor


def test_a_dead_worker_loses_no_finished_interval(case, tmp_path):
    with Dying(1) as pool, pytest.warns(UserWarning, match="worker died.*2 of 5 intervals"):
        part = lpv.clear_period(case, wind(20), executor=pool, progress=False)
    whole = lpv.clear_period(case, wind(20), progress=False)
    assert part.skipped.status.tolist() == ["interrupted"] * 3
    assert part.cost == approx(whole.intervals.cost[:2].sum())
    with pytest.raises(lpv.CaseError, match="interrupted"):
        part.to_excel(tmp_path / "month.xlsx", overwrite=True)


class Fatal:
    """Ends the worker that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_sweep_outlives_a_process_that_dies(case):
    members = [case, case, (case, {"extend": Fatal()}), case]
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns(UserWarning, match="worker died.*2 of 4 cases") as caught:
        table = lpv.sweep(members, pool, progress=False)
    assert "memory" not in str(caught[0].message)
    assert table.groupby("case").status.first().tolist() == ["optimal"] * 2 + ["interrupted"] * 2
    assert "BrokenProcessPool" in table.reason.iloc[-1]


@pytest.mark.parametrize("pooled", [False, True])
def test_an_unexpected_error_marks_only_its_case(case, monkeypatch, pooled):
    calls = itertools.count()

    def clear(*arguments):
        if next(calls) % 3 == 1:
            raise np.linalg.LinAlgError("singular")
        return clearing.clear(*arguments)

    whole = lpv.clear_period(case, wind(12), progress=False)
    monkeypatch.setattr(batch, "clear", clear)
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning) as caught:
        executor = pool if pooled else None
        table = lpv.sweep([case] * 3, executor, progress=False)
        period = lpv.clear_period(case, wind(12), executor=executor, progress=False)
    assert "1 of 3 cases met an unexpected error" in str(caught[0].message)
    assert "1 of 3 intervals met an unexpected error" in str(caught[1].message)
    for each in table.groupby("case").first(), period.intervals:
        assert each.status.tolist() == ["optimal", "failed", "optimal"]
        assert each.reason.iloc[1].startswith("LinAlgError: singular (in clear, test_mishaps.py")
    assert period.cost == approx(whole.intervals.cost.iloc[[0, 2]].sum())


def test_an_interval_whose_case_cannot_be_made_is_marked(case):
    """A common correlation of -0.9 is possible between two sources, but not among three."""
    series = wind(8).assign(x=50.0).rename(columns={"x": 4})
    sigma = pd.DataFrame({14: 3.0, 4: [0.0, 1.0]}, series.index[::4])
    opposed = case.with_sigma(0).with_sigma({2: 1}).with_correlation(-0.9)
    with pytest.warns(UserWarning, match="1 invalid"):
        period = lpv.clear_period(opposed, series, sigma=sigma, progress=False)
    assert period.intervals.status.tolist() == ["optimal", "invalid"]


class Garbling(ThreadPoolExecutor):
    """Cannot bring back the answers of its second chunk."""

    submitted = 0

    def submit(self, function, *arguments):
        self.submitted += 1
        return super().submit(divmod if self.submitted == 2 else function, *arguments)


def test_an_error_on_the_way_back_marks_only_its_chunk(case):
    with Garbling(1) as pool, pytest.warns(UserWarning, match="unexpected error.*TypeError"):
        table = lpv.sweep([case] * 3, pool, progress=False)
    assert table.groupby("case").status.first().tolist() == ["optimal", "failed", "optimal"]


NOTEBOOK = """
import threading
least = 5
lock = threading.Lock()

def west(model):
    model.constraints["west"] = model.reserve[:3].sum() >= least

def locked(model):
    with lock:
        west(model)
"""


@pytest.mark.slow
def test_an_extend_from_a_notebook_on_a_pool_that_does_not_fork(case, monkeypatch):
    cells = {"__name__": "__main__"}
    exec(NOTEBOOK, cells)
    for name in ("west", "locked"):
        monkeypatch.setattr(sys.modules["__main__"], name, cells[name], raising=False)
    west = cells["west"]
    members = [(case, {"extend": each}) for each in (west, cells["locked"], lambda m: west(m))]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        table = lpv.sweep(members, pool, progress=False).groupby("case").first()
        period = lpv.clear_period(case, wind(4), executor=pool, extend=west, progress=False)
    assert table.status.tolist() == ["optimal", "invalid", "optimal"]
    assert table.cost[[0, 2]].tolist() == approx([lpv.solve(case, extend=west).cost] * 2)
    assert "extend cannot reach the worker: TypeError: cannot pickle" in table.reason[1]
    assert period.reserve_mw.iloc[0, :3].sum() == approx(5)


def test_threads_take_an_extend_that_cannot_be_pickled(case):
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as pool:
        table = lpv.sweep([case], pool, progress=False, extend=lambda model: lock.locked() or None)
    assert set(table.status) == {"optimal"}


def test_no_bar_is_written_into_a_log(case, tmp_path, monkeypatch):
    with (tmp_path / "log").open("w") as log:
        monkeypatch.setattr(sys, "stderr", log)
        lpv.sweep([case])
        lpv.clear_period(case, wind(4))
    assert not (tmp_path / "log").read_text()
