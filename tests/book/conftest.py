"""Readers of the built book. `make book-test` runs the files here that are named built_*.py."""

import pytest
from helpers import lab
from visits import PHONE


@pytest.fixture(scope="session")
def chromium():
    assert lab.CHROMIUM, "No Chromium found. Put it on PATH, or set CHROMIUM to its program."
    with lab.browser() as page:
        yield page.context.browser


def reader(chromium, **device):
    """A page that has no network, and must raise no error and miss no file."""
    page = chromium.new_page(offline=True, **device)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("requestfailed", lambda request: faults.append((request.url, request.failure)))
    yield page
    page.close()
    assert [fault for fault in faults if "ERR_ABORTED" not in str(fault)] == []


@pytest.fixture
def page(chromium):
    yield from reader(chromium, viewport={"width": 1366, "height": 650})


@pytest.fixture
def phone(chromium):
    yield from reader(chromium, viewport=PHONE, is_mobile=True, has_touch=True)
