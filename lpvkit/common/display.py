"""The readable summary that cases, results and settlements show, as text and as HTML."""

import sys
from html import escape

import numpy as np
import pandas as pd

HEADINGS = {
    "sigma_mw": "σ (MW)",
    "beta": "β",
    "lmp": "LMP ($/MWh)",
    "lpv": "LPV ($/MWh)",
    "p_mw": "output (MW)",
    "p_min_mw": "minimum (MW)",
    "p_max_mw": "maximum (MW)",
    "energy_cost": "energy offer ($/MWh)",
    "reserve_cost": "reserve offer ($/MWh)",
}
SPELLINGS = {"σ": "sigma", "β": "beta", "ε": "epsilon", "×": "x", "−": "-", "–": "-"}
MOST_ROWS = 16
DOLLAR = "<span>$</span>"  # MathJax pairs dollar signs only within one element


def heading(column: str) -> str:
    """A column's name in words, with its unit."""
    words = column.replace("_", " ")
    if column in HEADINGS:
        return HEADINGS[column]
    if column.endswith("_mw"):
        return f"{words[:-3]} (MW)"
    if column.endswith("_price"):
        return f"{words} ($/MWh)"
    if column.endswith(("charge", "payment", "cost", "profit")):
        return f"{words} ($/h)"
    return words


def number(value: float, digits: int = 2) -> str:
    """A number with thousands separators, never "-0.00"."""
    if np.isnan(value):
        return "–"
    return f"{round(value, 6):z,.{digits}f}"


def printable(text: str) -> str:
    """Text that standard output can encode. A file or pipe on Windows often has no σ."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for symbol, spelling in SPELLINGS.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, spelling)
    return text.encode(encoding, "replace").decode(encoding)


def as_text(text: object) -> str:
    """Text that stays text in a notebook's HTML: no markup, and no `$…$` typeset as a formula."""
    return escape(str(text)).replace("$", DOLLAR)


def html_table(table: pd.DataFrame) -> str:
    """A table with units in its headings, cut to its first and last rows if it is long."""
    shown = table.rename(columns=heading)
    markup = shown.to_html(max_rows=MOST_ROWS, float_format=number, na_rep="–", border=0)
    return f"<div>{markup.replace('$', DOLLAR)}</div>"


class Summarised:
    """Shows a title, facts, notes and tables. A subclass supplies them."""

    notes: tuple[str, ...]

    def _facts(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def _tables(self) -> list[pd.DataFrame]:
        raise NotImplementedError

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """The title, and the facts and notes, each under its name."""
        title, facts = self._facts()
        notes = [("Note", note) for note in self.notes]
        return title, [*facts.items(), *notes]

    def __repr__(self) -> str:
        title, items = self._summary()
        rows = [f"  {name}: {text}" for name, text in items]
        return "\n".join([title, *rows])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        title, items = self._summary()
        rows = "".join(f"<li><b>{as_text(name)}:</b> {as_text(text)}</li>" for name, text in items)
        tables = "".join(html_table(table) for table in self._tables() if len(table))
        return (
            f"<p><b>{as_text(title)}</b></p><ul>{rows}</ul>"
            f'<div style="display:flex;flex-wrap:wrap;gap:0 2em">{tables}</div>'
        )
