"""Whether dispatches keep their promise, the margins that they can use, and storage."""

import numpy as np
import pandas as pd
import pytest
from cases import peak_megabytes, pglib, random_case, two_islands
from pytest import approx
from scipy import stats

import lpvkit as lpv

PROMISED = [("line", "2-5", "forward"), ("reserve", "system", "up"), ("reserve", "system", "down")]


def assert_rate(table, rows, rate):
    assert ((table.low[rows] < rate) & (rate < table.high[rows])).all(), table.loc[rows]


def replay(result, **options):
    return lpv.simulate(result, samples=200_000, confidence=0.9999, **options)


def test_the_papers_promise_holds_on_gaussian_draws(result):
    table = replay(result)
    assert_rate(table, PROMISED, 0.01)
    assert table.violations["line", "2-5", "reverse"] == 0


@pytest.mark.parametrize("options", [{}, {"reserves": False, "balancing": "capacity"}])
@pytest.mark.parametrize("seed", range(4))
def test_binding_lines_fail_at_the_promised_rate(seed, options):
    result = lpv.solve(random_case(seed, correlated=True)[0], epsilon=0.05, **options)
    table = replay(result)
    assert (table.low < 0.05).all()
    for line, flow in result.binding.flow_mw.items():
        assert_rate(table, [("line", line, "forward" if flow > 0 else "reverse")], 0.05)


@pytest.mark.parametrize("correlation", [-1 / 13, 0.4, 1])
def test_a_common_correlation(case, correlation):
    assert_rate(replay(lpv.solve(case.with_correlation(correlation))), PROMISED[1:], 0.01)


def test_generators_at_a_limit_without_reserves(case):
    rows = [("generator", 1, "up"), ("generator", 3, "down"), ("generator", 6, "up")]
    assert_rate(replay(lpv.solve(case, reserves=False)), rows, 0.01)


def test_two_sided_epsilon_covers_both_directions(case):
    assert_rate(replay(lpv.solve(case, two_sided=True)), PROMISED, 0.005)


def test_each_island_has_its_own_reserve():
    rows = [("reserve", f"island of bus {bus}", "up") for bus in (1, 3)]
    assert_rate(replay(lpv.solve(two_islands())), rows, 0.01)


def test_heavy_tails_follow_students_distribution(result):
    expected = stats.t.sf(stats.norm.isf(0.01) * np.sqrt(5 / 3), 5)
    assert_rate(replay(result, distribution="student", dof=5), PROMISED, expected)


def test_own_deviations_and_their_interval(result):
    table = lpv.simulate(result, pd.DataFrame({14: [0, 20, 16, -20, 1]}))
    assert list(table.violations["reserve", "system"][["up", "down"]]) == [2, 1]
    interval = stats.binomtest(2, 5).proportion_ci()
    assert table.loc[PROMISED[1], ["low", "high"]].tolist() == approx(list(interval))


def test_draws_are_seeded(result):
    first, again, other = (lpv.simulate(result, samples=5000, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_memory_does_not_grow_with_the_samples():
    result = lpv.solve(pglib("case300_ieee"))
    assert peak_megabytes(lambda: lpv.simulate(result, samples=50_000)) < 80


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": 0}, "samples is 0"),
        ({"distribution": "cauchy"}, "distribution is"),
        ({"dof": 2}, "dof is 2"),
        ({"confidence": 95}, "confidence is 95"),
        ({"deviations": pd.DataFrame({15: [1.0]})}, "Unknown bus 15"),
        ({"deviations": pd.DataFrame({14: [1, np.nan]})}, "bus 14 is missing in row 1"),
    ],
)
def test_bad_options_are_named(result, options, words):
    with pytest.raises(lpv.CaseError, match=words):
        lpv.simulate(result, **options)


@pytest.mark.parametrize("epsilon", [0.001, 0.01, 0.15, 0.3])
def test_the_distribution_free_margins_are_tight(epsilon):
    """Two points attain Chebyshev's bound, and a point beside a uniform the unimodal one."""
    assert stats.bernoulli(epsilon).std() * lpv.margin_multiplier(epsilon, "chebyshev") == approx(
        1 - epsilon
    )
    share = np.linspace(epsilon, 1, 20_001)  # of a uniform on (0, 1); the rest is at one end
    below = (1 - epsilon / share - share / 2) / np.sqrt(share / 3 - share**2 / 4)
    above = (share / 2 * (share >= 1 - epsilon)) / np.sqrt(share / 3 - share**2 / 4)
    z = lpv.margin_multiplier(epsilon, "unimodal")
    assert z == approx(
        below.max() if epsilon <= 1 / 6 else above[share >= 1 - epsilon][0], rel=1e-3
    )


def test_a_multiplier_is_used_as_given(case, result):
    assert lpv.solve(case, margin=stats.norm.isf(0.01), epsilon=0.2).cost == approx(result.cost)
    assert lpv.margin_multiplier(0.01, "chebyshev", two_sided=True) == approx(10)
    assert lpv.margin_multiplier(0.01, "unimodal", two_sided=True) == approx(20 / 3)
