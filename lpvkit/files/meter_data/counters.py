"""Energy that is a running total: how to tell it, and what it gains in each interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.files.meter_data.headings import COUNTERS, words

SURE_FROM = 48  # so many readings of energy that keep rising are a counter's
SELDOM = 0.1  # a counter falls only where it is reset or corrected
JUMP = 10  # times the usual rise: if a fall matches it, the readings between them are false
DAY = 86400  # seconds; a load or a farm may climb for a morning, but not for so long


class Steps(NamedTuple):
    """From each reading to its meter's next, in the order of meter and time."""

    earlier: Ints  # positions among the readings
    later: Ints
    meter: Ints
    gain: Floats
    elapsed: Floats  # seconds
    to_zero: Flags

    @classmethod
    def of(cls, energy: Floats, nanoseconds: Ints, meter: Ints) -> "Steps":
        """The steps of readings that are in any order."""
        order = np.lexsort((nanoseconds, meter))
        same_meter = np.diff(meter[order]) == 0
        earlier = order[:-1][same_meter]
        later = order[1:][same_meter]
        elapsed = (nanoseconds[later] - nanoseconds[earlier]) / 1e9
        gain = energy[later] - energy[earlier]
        return cls(earlier, later, meter[earlier], gain, elapsed, energy[later] == 0)

    def per_meter(self, which: Flags) -> Ints:
        """How many such steps each meter has."""
        return np.bincount(self.meter, which)


class Suspicion(NamedTuple):
    """Why readings look like a counter's."""

    reason: str
    is_sure: bool


def is_headed_counter(heading: object, steps: Steps, notes: list[str]) -> bool:
    """Whether a heading says "cumulative" or the like, and the readings bear that out."""
    if not words(heading) & COUNTERS:
        return False
    if np.count_nonzero(steps.gain < 0) <= max(1, SELDOM * len(steps.gain)):
        return True
    notes.append(
        f"'{heading}' often falls, so it is not taken for a counter. If it is one, of import less "
        "export, pass counter=True."
    )
    return False


def like_a_counter(energy: Floats, steps: Steps) -> Suspicion | None:
    """Whether some meter's readings nearly always grow, by steps that are small beside them."""
    rising = _keeps_rising(energy, steps, "falls")
    falling = _keeps_rising(-energy, steps._replace(gain=-steps.gain), "rises")  # as generation may
    return max(filter(None, [rising, falling]), key=lambda each: each.is_sure, default=None)


def _keeps_rising(energy: Floats, steps: Steps, turns: str) -> Suspicion | None:
    rises = steps.per_meter(steps.gain > 0)
    falls = steps.per_meter(steps.gain < 0)
    found = None
    for meter in np.flatnonzero((rises > 0) & (falls <= SELDOM * rises)):
        own = slice(*np.searchsorted(steps.meter, [meter, meter + 1]))
        gain = steps.gain[own]
        small = energy[steps.later[own]].max() / 3
        if len(gain) < 2 or np.quantile(gain[gain > 0], 1 - SELDOM, method="higher") >= small:
            continue
        keeps_rising = gain.max() < small and gain.sum() >= (1 - SELDOM) * np.abs(gain).sum()
        if falls[meter] and steps.elapsed[own].sum() <= DAY:
            keeps_rising = False
        is_uneven = len(np.unique(gain.round(9))) > 2
        is_sure = bool(keeps_rising and is_uneven and len(gain) + 1 >= SURE_FROM)
        found = Suspicion(f"hardly ever {turns}" if falls[meter] else f"never {turns}", is_sure)
        if is_sure:
            break
    return found


def counted(
    heading: object, steps: Steps, seconds: Floats, is_read_at_the_end: bool, notes: list[str]
) -> Floats:
    """What a counter gains per hour in intervals of these lengths. Over a gap it is unknown.

    A rare fall, or one to zero, is a reset or a correction, and so a gap too. Frequent ones are
    export.
    """
    gain = steps.gain
    fell = gain < 0
    most_resets = np.maximum(1, SELDOM * np.bincount(steps.meter))
    is_net = (steps.per_meter(fell & ~steps.to_zero) > most_resets)[steps.meter]
    reset = fell & ~is_net
    unknown = reset.copy()
    for meter in np.unique(steps.meter[reset]):
        own = slice(*np.searchsorted(steps.meter, [meter, meter + 1]))
        unknown[own] |= _undoes_a_fall(gain[own])
        moves = pd.Series(unknown[own], dtype=float).where(gain[own] != 0)
        unknown[own] |= (moves.ffill() + moves.bfill() == 2).to_numpy()  # stuck on a false reading
    if reset.any():
        notes.append(
            f"'{heading}' falls, as at a reset or a false reading. That leaves gaps "
            f"({unknown.sum():,} in all)."
        )
    if is_net.any():
        notes.append(f"'{heading}' often falls, which is read as negative power.")

    interval = steps.later if is_read_at_the_end else steps.earlier
    whole = np.isclose(steps.elapsed, seconds[interval], rtol=0.1) & ~unknown
    power = np.full(len(seconds), np.nan)
    power[interval[whole]] = gain[whole] * 3600 / steps.elapsed[whole]
    return power


def _undoes_a_fall(gain: Floats) -> Flags:
    """One meter's jumps that are about as large as the fall before or after them."""
    rises = gain[gain > 0]
    if not len(rises):
        return gain > 0
    falls = pd.Series(-gain).where(gain < 0)
    nearest = np.array([falls.ffill(), falls.bfill()])
    is_matched = ((nearest < 2 * gain) & (gain < 2 * nearest)).any(axis=0)
    return is_matched & (gain > JUMP * np.quantile(rises, 0.5, method="lower"))
