import pytest

import lpvkit as lpv


@pytest.fixture(scope="session")
def case():
    return lpv.paper_case()


@pytest.fixture(scope="session")
def result(case):
    return lpv.solve(case)


@pytest.fixture
def read(tmp_path):
    """`read_series` on a file with the given text."""

    def read(text, encoding="utf-8", **options):
        (tmp_path / "meter.csv").write_text(text, encoding)
        return lpv.read_series(tmp_path / "meter.csv", **options)

    return read
