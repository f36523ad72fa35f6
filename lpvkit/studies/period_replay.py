"""Replaying a period's readings, each against the dispatch of its own interval."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, blocks
from lpvkit.errors import CaseError, named
from lpvkit.problem import pose
from lpvkit.studies.intervals import Intervals
from lpvkit.studies.monte_carlo import deviations_by_source, rates_by_day
from lpvkit.studies.omissions import Omissions
from lpvkit.studies.replay import Samples, count_violations, sample_width

FEWEST_DAYS = 10  # resampling fewer gives too narrow an interval


def replay_readings(
    intervals: Intervals, asked: Flags, confidence: float, seed: int
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `Period.simulate` for some readings, and its notes."""
    cases = intervals.cases
    case = cases.case
    replayed = np.flatnonzero(asked & intervals.cleared[cases.row])
    if not len(replayed):
        raise CaseError("None of these intervals was cleared, so there is nothing to replay.")

    interval = cases.row[replayed]
    chosen, outcome_row = np.unique(interval, return_inverse=True)
    outcomes = intervals.outcomes.rows(chosen)
    readings = cases.found.readings.to_numpy()
    local_day = cases.found.intervals["local"].dt.normalize().to_numpy()
    _, day = np.unique(local_day[interval], return_inverse=True)
    readings_by_day = np.bincount(day)

    # Only the islands and outages of this problem matter, and it must have every unit that runs.
    empty = case.with_load(0).with_sigma(0)
    ever_online = np.asarray(outcomes.online.any(axis=0))
    problem = pose(empty, intervals.options, ever_online)

    def stream() -> Iterator[Samples]:
        for today, of_today in pd.Series(day).groupby(day).indices.items():
            for block in blocks(len(of_today), sample_width(case)):
                some = of_today[block]
                rows = outcome_row[some]
                values = readings[replayed[some]] - cases.loads[interval[some]]
                share = outcomes.share[rows]
                deviations = deviations_by_source(case, problem, share, cases.metered, values)
                yield Samples(deviations, rows, today)

    counts = count_violations(case, problem, outcomes, stream, len(readings_by_day))
    omissions = Omissions.of(problem, outcomes)
    table = rates_by_day(omissions.known(counts), readings_by_day, confidence, seed)
    return table, [*omissions.notes, *_notes(intervals, asked, len(readings_by_day))]


def _notes(intervals: Intervals, asked: Flags, days: int) -> Iterator[str]:
    cases = intervals.cases
    case = cases.case
    rows = np.unique(cases.row[asked])
    unsolved = np.count_nonzero(~intervals.cleared[rows] & (cases.lacking[rows] == ""))
    if unsolved:
        yield (
            f"{unsolved:,} of {len(rows):,} intervals have readings but no dispatch, and are "
            "not replayed. They may be the hardest ones; see .skipped."
        )
    unmetered = case.by_source("sigma_mw") > 0
    unmetered[cases.metered] = False
    if unmetered.any():
        sources = named(str(case.sources.name), case.sources[unmetered])
        yield (
            f"The market kept margins for the σ of {sources}, but without a meter nothing "
            "deviates there in the replay. Give readings, or clear with a σ of 0 there."
        )
    if days < FEWEST_DAYS:
        yield f"low and high resample whole days, and are rough with only {days} of them."
