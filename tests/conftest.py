import pytest

import lpvkit as lpv


@pytest.fixture(scope="session")
def case():
    return lpv.paper_case()


@pytest.fixture(scope="session")
def result(case):
    return lpv.solve(case)
