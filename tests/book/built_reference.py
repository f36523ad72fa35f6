"""The built book's reference has what a program may rely on, and no internals."""

import inspect
import re
from functools import cached_property

import pytest
from visits import REFERENCE, built, parsed

import lpvkit as lpv

CLASSES = list(filter(inspect.isclass, (getattr(lpv, name) for name in lpv.__all__)))
RELEASED = ["Result.arrays", "Result.options", "Result.problem"]  # so they stay, whatever they hold


@pytest.fixture(scope="module")
def articles():
    return [parsed(path).article for path in REFERENCE]


@pytest.fixture(scope="module")
def members(articles):
    """Each method, table and attribute in the reference, as in "Result.prices"."""
    found = set()
    for article in articles:
        for entry in article.select("dl.py.class"):
            owner = entry.dt.select_one(".descname").text
            names = entry.select("dd dl.py > dt .descname")
            for heading in entry.select(":scope > dd > .field-list > dt"):
                if heading.text.startswith("Variables"):
                    names += heading.find_next_sibling("dd").select("p > strong:first-child")
            found |= {f"{owner}.{name.text}" for name in names}
    return found


def internal_types(kind, name):
    """The package's own classes that a member takes or gives, and that are not exported."""
    member = inspect.getattr_static(kind, name, None)
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    member = getattr(member, "__func__", member)
    if inspect.isfunction(member):
        hints = list(member.__annotations__.values())
    else:
        hints = [inspect.get_annotations(base).get(name) for base in kind.__mro__]
    named = re.findall(r"lpvkit\.(?:\w+\.)*(\w+)", repr(hints))
    return set(named) - set(lpv.__all__)


def test_the_reference_has_every_public_name_and_every_class_that_one_returns():
    text = "".join(built(path).read_text(encoding="utf-8") for path in REFERENCE)
    entries = set(re.findall(r'id="lpvkit\.(?:\w+\.)*(\w+)"', text))
    wanted = set()
    for module in lpv, lpv.plots, lpv.widgets:
        for public in module.__all__:
            wanted.add(public)
            thing = getattr(module, public)
            if not inspect.isfunction(thing):
                continue
            returned = inspect.get_annotations(thing, eval_str=True)["return"]
            if getattr(returned, "__module__", "").startswith("lpvkit"):
                wanted.add(returned.__name__)
    assert {"Period", "Settlement", "Variability"} < wanted
    assert wanted - entries == set()


def test_the_reference_shows_no_member_that_needs_an_internal_class(members):
    assert internal_types(lpv.Result, "solution")
    leaks = [
        f"{kind.__name__}.{name}"
        for kind in CLASSES
        for owner, name in (member.split(".", 1) for member in members - set(RELEASED))
        if owner == kind.__name__ and internal_types(kind, name)
    ]
    assert leaks == [], "Name these in INTERNAL, in book/docstrings.py"


def test_the_reference_has_the_released_members_and_not_the_known_internals(members):
    assert {*RELEASED, "Result.prices", "Model.constraints", "Settlement.surplus"} <= members
    assert members & {"Result.solution", "Settlement.of", "Case.tables", "Case.by_source"} == set()


def test_the_reference_links_to_the_pages_that_it_names(articles):
    assert [page for article in articles for page in re.findall(r"\S+\.md\b", article.text)] == []
    links = [link["href"] for article in articles for link in article.select("a[href]")]
    assert any(link.endswith("docs/model.html") for link in links)
