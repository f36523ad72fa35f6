"""Reading the notebooks: their sections, their folded solutions and the numbers they quote."""

import re

import nbformat
from cases import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LESSONS = [path for path in NOTEBOOKS if path.name[0].isdigit()]
SOLUTION = re.compile(r"<details><summary>Solution</summary>(.*?)</details>", re.S)
CODE = re.compile(r"```python\n(.*?)```", re.S)
NUMBER = r"(?<![\w.])[-−]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?"


def cells(path):
    return nbformat.read(path, as_version=4).cells


def prose(path):
    return "\n\n".join(cell.source for cell in cells(path) if cell.cell_type == "markdown")


def sections(path):
    """Each `##` section's prose, with the code and the printed output that belong to it."""
    found = [["", ""]]
    for cell in cells(path):
        if cell.cell_type == "markdown":
            first, *others = re.split(r"^(?=## )", cell.source, flags=re.M)
            found[-1][0] += f"\n{first}"
            found += [[text, ""] for text in others]
        else:
            shown = (output.get("text") or output.data["text/plain"] for output in cell.outputs)
            found[-1][1] += "\n".join(["", cell.source, *shown])
    return found


def unsupported(text, evidence):
    """The figures in a text that no number in the evidence rounds to.

    A figure is a number with a decimal point, a thousands separator or a unit. A percentage may
    stand in the evidence as a fraction, and a figure without a sign may stand there with one.
    """
    text = re.sub(r"```.*?```|`[^`]*`|\]\([^)]*\)", "", text, flags=re.S)
    known = [_value(number) for number in re.findall(NUMBER, evidence)]
    missing = []
    for figure, unit in re.findall(rf"({NUMBER})(\s*(?:MW|%|<span>))?", text):
        if not (unit or "." in figure or "," in figure):
            continue
        value, half = _value(figure), 0.5001 * 10.0 ** -len(figure.partition(".")[2])
        options = known + [100 * number for number in known if "%" in unit]
        if not any(abs(value - (x if value < 0 else abs(x))) <= half for x in options):
            missing.append(figure)
    return missing


def _value(number):
    return float(number.replace(",", "").replace("−", "-"))
