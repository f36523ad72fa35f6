"""Pages and lessons must read rightly in JupyterLab, on GitHub and in the book."""

import re

import pytest
from helpers.cases import ROOT
from helpers.lessons import NOTEBOOKS, cells, prose

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "notebooks/data/README.md"]
CODE = re.compile(r"^ *```.*?^ *```|`[^`]+`", re.S | re.M)
DOLLAR = r"<span>\$</span>"
# Money is followed by a slash, a space or a stop, and so never opens a formula.
FORMULA = re.compile(r"\$\$.+?\$\$|(?<![\w\\])\$(?![\s/,.<])[^$\n]+(?<!\s)\$(?!\d)", re.S)


def name(path):
    return str(path.relative_to(ROOT))


def stray_dollars(text):
    """The lines with a dollar sign that could pair with another into a formula."""
    rest = FORMULA.sub("", CODE.sub("", text).replace(DOLLAR, ""))
    return [line for line in rest.splitlines() if "$" in line]


def fragile_formulas(text):
    """Formulas that one viewer of a .md page would show as code, or lose a backslash from."""
    formulas = FORMULA.findall(CODE.sub("", text).replace(DOLLAR, ""))
    escaped = [formula for formula in formulas if re.search(r"\\[^\w\s]", formula)]
    return escaped + re.findall(r"```math|\$`[^`]*`\$", text)


def ragged_rows(text):
    """Rows with more or fewer cells than their table's head. A bar divides even inside code."""
    ragged = []
    for table in re.findall(r"(?:^\|.*\n?)+", text, re.M):
        rows = table.replace(r"\|", "").splitlines()
        ragged += [row for row in rows if row.count("|") != rows[0].count("|")]
    return ragged


def test_the_checks_tell_right_from_wrong():
    for wrong in "5 $/h and 6 $/MWh", r"5 \$/h or 6 \$", "<span>$</span>5 to <span>$</span>6":
        assert stray_dollars(wrong)
    assert not stray_dollars(f"$a_i$ costs 5 {DOLLAR}/h, or `$/h`\n\n$$\nx\n$$\n\n```\n$ ls\n```")
    assert fragile_formulas(r"$a\,b$") and fragile_formulas("```math\nx\n```")
    assert not fragile_formulas(r"$\sigma_i$")
    assert ragged_rows("| a |\n| - |\n| `|x|` |\n") == ["| `|x|` |"]


@pytest.mark.parametrize("path", PAGES, ids=name)
def test_a_page_is_written_so_that_every_viewer_shows_the_same(path):
    text = path.read_text(encoding="utf-8")
    assert stray_dollars(text) == [], f"Outside code, write a dollar sign as {DOLLAR}"
    assert fragile_formulas(text) == []
    assert ragged_rows(text) == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_no_dollar_sign_of_a_lesson_starts_a_formula(path):
    assert stray_dollars(prose(path)) == [], f"Outside code, write a dollar sign as {DOLLAR}"


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=name)
def test_every_picture_has_an_alt_text_of_its_own(path):
    text = prose(path) if path.suffix == ".ipynb" else path.read_text(encoding="utf-8")
    alts = re.findall(r"!\[([^]]*)\]\(", text)
    for cell in cells(path) if path.suffix == ".ipynb" else []:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")
            assert alt, f"This cell needs the metadata mystnb.image.alt:\n{cell.source}"
            alts.append(alt)
    assert [alt for alt in alts if len(alt.split()) < 8 or alts.count(alt) > 1] == []


def markdown(path):
    text = prose(path) if path.suffix == ".ipynb" else path.read_text(encoding="utf-8")
    return re.sub(r"^ *```.*?^ *```", "", text, flags=re.S | re.M)


def reachable_sections(text):
    """The fragments that lead to the same heading in JupyterLab, on GitHub and in the book.

    JupyterLab keeps a heading's capitals and punctuation, and finds only the first of two that are
    alike. GitHub drops the punctuation, and ignores the case of a fragment.
    """
    headings = [heading.strip() for heading in re.findall(r"^#{1,4} (.*)", text, re.M)]
    lowered = [heading.lower() for heading in headings]
    return {
        heading.replace(" ", "-")
        for heading in headings
        if re.fullmatch(r"[A-Za-z0-9 -]+", heading) and lowered.count(heading.lower()) == 1
    }


def test_only_a_plain_heading_that_stands_once_can_be_linked_to():
    text = "# N-1 in MW\n## Why?\n## Twice\n### twice\n## The σ\n## It's"
    assert reachable_sections(text) == {"N-1-in-MW"}


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=name)
def test_a_link_to_a_section_spells_its_heading_with_the_same_capitals(path):
    for page, section in re.findall(r"\]\(([^):#\s]*)#([^)\s]*)\)", markdown(path)):
        target = path.parent / page if page else path
        assert section in reachable_sections(markdown(target)), f"{page}#{section}"
