"""What the tests, the docstrings' examples and the notebooks share, such as the cores."""

import os
from collections import Counter

import pytest

# Workers and kernels inherit these. With a worker on each core, more threads only get in the way.
for library in "OMP", "OPENBLAS", "MKL":
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

collect_ignore_glob = ["*conftest.py"]  # two modules of one name cannot be searched for examples


@pytest.fixture(autouse=True)
def own_number_format():
    """A lesson's code sets the format of tables. That must not reach the docstrings' examples."""
    import pandas as pd  # only now, so that NumPy sees the variables above

    with pd.option_context("display.float_format", None):
        yield


def pytest_configure(config):
    """Give a worker whole files, since the cells of a notebook must run in order on one kernel."""
    if config.getoption("dist", "no") == "load":
        config.option.dist = "loadfile"
    config.option.loadscopereorder = False


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Start with the files that have most slow tests, then the notebooks, so none is left last."""
    if hasattr(config, "workerinput"):
        slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
        items.sort(key=lambda item: (-slow[item.path], item.path.suffix != ".ipynb"))
