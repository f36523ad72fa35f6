"""Finding and opening the pages of the built book."""

import json

from bs4 import BeautifulSoup
from helpers.cases import ROOT
from helpers.lessons import LESSONS, NOTEBOOKS
from playwright.sync_api import expect
from test_pages import PAGES

SITE = ROOT / "build/book/html"
REFERENCE = sorted(ROOT.glob("book/reference/*.rst"))
EVERY_PAGE = [*sorted(ROOT.glob("book/*.md")), *PAGES, *NOTEBOOKS, *REFERENCE]
PHONE = {"width": 360, "height": 740}
UNFOLD = "document.querySelectorAll('.lpv-predict').forEach(b => b.classList.add('lpv-guessed'))"


def built(source):
    return SITE / source.relative_to(ROOT).with_suffix(".html")


def parsed(source):
    return BeautifulSoup(built(source).read_text(encoding="utf-8"), "html.parser")


def lesson(number):
    return next(path for path in LESSONS if path.name.startswith(f"{number:02}"))


def visit(page, source, unfold=True):
    page.goto(built(source).as_uri())
    page.evaluate(
        "window.MathJax?.startup?.promise?.then(() => document.fonts.ready).then(() => 0)"
    )
    if unfold:
        page.evaluate(UNFOLD)


def move(slider, label, reading):
    """Go to a stop with the arrow keys."""
    control = slider.get_by_role("slider", name=label)
    control.press("Home")
    for _ in range(json.loads(control.get_attribute("data-stops")).index(reading)):
        control.press("ArrowRight")
    expect(control).to_have_attribute("aria-valuetext", reading)
