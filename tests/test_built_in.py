"""Only the paper's rules are built in, and a change to one of them is noted."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers.markets import secured, with_farms, zonal
from pytest import approx

import lpvkit as lpv
from lpvkit.problem import Options
from lpvkit.solvers import scope

WEST = 'rules["west"] = self.reserve[:3].sum() >= self.sigma[13]'


def with_rules(case, rules, deleted=(), **options):
    def extend(model):
        for name in deleted:
            del model.constraints[name]
        model.constraints.update(rules(model))

    return lpv.solve(case, extend=extend, **options)


def assert_like_the_edit(result, extend):
    edited = lpv.solve(result.case, extend=extend)
    pd.testing.assert_frame_equal(result.prices, edited.prices, atol=1e-6)
    pd.testing.assert_frame_equal(lpv.settle(result).rules, lpv.settle(edited).rules, atol=1e-6)
    assert result.cost == approx(edited.cost)


def stricter(model):
    model.constraints["reserve"] = 3 * model.response_sigma + 0.1 * model.sigma[13] <= model.reserve


def dearer(model):
    model.cost += 2 * model.sigma[13] + model.output[0]


@pytest.mark.parametrize("edit", [zonal, stricter, dearer])
def test_a_change_in_a_subclass_is_priced_as_an_added_one(case, edit):
    class Mine(lpv.Model):
        def _reserves(self):
            super()._reserves()
            edit(self)

    result = Mine(case).solve()
    assert_like_the_edit(result, edit)
    with pytest.raises(lpv.CaseError, match="subclass of Model"):
        lpv.empirical_lpv(result, [14])


@pytest.fixture
def patch(monkeypatch):
    reserves = lpv.Model._reserves

    def patch(edit):
        monkeypatch.setattr(lpv.Model, "_reserves", lambda model: (reserves(model), edit(model)))

    return patch


def test_a_rule_patched_into_model_reaches_solve(case, patch):
    patch(zonal)
    result = lpv.solve(case)
    assert result.prices.lpv[14] == approx(38.709, abs=1e-3)
    assert lpv.empirical_lpv(result, [14]).right[14] == approx(38.709, abs=1e-3)


def test_a_cost_patched_into_model_is_an_added_one(case, result, patch):
    patch(lambda model: setattr(model, "cost", model.cost + model.output.sum()))
    found = lpv.solve(case)
    assert found.added_cost == approx(578)
    assert list(found.prices.lmp) == approx(list(result.prices.lmp + 1))
    assert lpv.settle(found).generators.offered_cost.sum() == approx(found.cost)


@pytest.mark.parametrize(
    ("edit", "price"),
    [
        (stricter, "LPV"),
        (lambda m: m.constraints.update(reserve_min=m.reserve >= m.load[2] / 99), "LMP"),
    ],
)
def test_parts_that_do_not_add_up_give_no_prices(case, patch, edit, price):
    patch(edit)
    with pytest.raises(lpv.SolverError, match=f"parts of the {price} do not add up"):
        lpv.solve(case)


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["", "if self.sigma.size > 13:\n            "])
def test_a_rule_written_into_the_file_reaches_solve(tmp_path, condition):
    package = shutil.copytree(Path(lpv.__file__).parent, tmp_path / "lpvkit")
    last = '        rules["reserve_max"] = self.reserve <= data.reserve_max\n'
    source = (package / "model.py").read_text("utf-8")
    source = source.replace(last, f"{last}        {condition}{WEST}\n")
    (package / "model.py").write_text(source, "utf-8")
    code = "import lpvkit as lpv; print(lpv.solve(lpv.paper_case()).prices.lpv[14])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert float(printed) == approx(38.709, abs=1e-3)


def test_the_engine_declares_the_papers_rules(case):
    case = with_farms(secured(case, 150), curtail_cost=0)
    options = {"contingencies": ["1-5"], "overload_cost": 50}
    assert set(lpv.Model(case, **options).constraints) == scope.PAPER_RULES
    assert set(lpv.Model(case, **options, commitment=True).constraints) == scope.BUILT_IN_RULES
    assert scope.engine_can_solve(case, Options(**options))
    assert not scope.engine_can_solve(case, Options(commitment=True))


def test_a_column_that_the_engine_does_not_know_goes_to_model(case, monkeypatch):
    monkeypatch.setattr(scope, "ENGINE_COLUMNS", scope.ENGINE_COLUMNS - {"reserve_max_mw"})
    assert not lpv.solve(case).duals
    assert lpv.solve(secured(case, np.nan, 6)).duals["reserve_max"].max() > 1


def test_a_built_in_rule_that_is_replaced_or_deleted_is_noted(case):
    result = with_rules(case, lambda m: {"reserve": m.reserve[:3].sum() >= 5})
    assert "replaced the built-in rule 'reserve'" in result.notes[-1]
    result = with_rules(case, lambda m: {}, deleted=["line_forward", "output_min"])
    assert "deleted the built-in rules 'output_min', 'line_forward'" in result.notes[-1]


@pytest.mark.parametrize("name", ["reserve", "mine"])
def test_one_that_is_only_typed_again_is_not(case, name):
    def again(m):
        return {name: [m.reserve[k] / m.problem.z_reserve >= m.response_sigma[k] for k in range(5)]}

    assert "built-in" not in str(with_rules(case, again, deleted=["reserve"]).notes)


def test_a_balance_with_a_number_has_one_bill_by_any_name_and_a_note(case):
    for name in ("balance", "demand"):
        result = with_rules(case, lambda m, n=name: {n: m.output.sum() == 578}, ["balance"])
        assert lpv.settle(result).generators.energy_payment.sum() == approx(1540, abs=0.5)
        assert "No rule ties supply to model.load" in result.notes[0]


@pytest.mark.parametrize(
    "loss", [lambda m: 0.0005 * cp.sum_squares(m.flow), lambda m: 7, lambda m: 0.01 * m.load.sum()]
)
@pytest.mark.parametrize("limited", [True, False])
def test_no_rent_is_paid_out_that_losses_used_up(case, loss, limited):
    if not limited:
        case = case.with_line_limits(np.inf)
    result = with_rules(case, lambda m: {"balance": m.output.sum() >= m.load.sum() + loss(m)})
    books = lpv.settle(result)
    collected = books.operator["energy_charges"] + books.operator["energy_payments"]
    assert -1e-6 <= books.congestion_rent <= max(collected, 0) + 1e-6
    assert limited or books.congestion_rent == approx(0, abs=1e-6)
    assert books.operator.sum() == approx(0, abs=1e-7)


def test_a_column_times_an_expression(case):
    model = lpv.Model(case)
    offers = case.generators.energy_cost
    model.cost += offers @ cp.square(model.response_sigma)
    model.constraints["table"] = case.generators[["energy_cost"]].T @ model.output <= 1e9
    plain = lpv.Model(case)
    plain.cost += offers.to_numpy() @ cp.square(plain.response_sigma)
    assert model.solve().cost == approx(plain.solve().cost)
    assert offers @ offers == approx((offers**2).sum())


@pytest.mark.parametrize("nudge", [-1e-15, 0, 1e-15])
def test_a_root_at_zero_has_a_value_whichever_way_it_was_rounded(nudge):
    from lpvkit.solvers.general.values import residual, value_of

    x = cp.Variable()
    x.value = nudge
    assert value_of(3 - cp.sqrt(x)) == approx(3)
    assert residual(cp.sqrt(x) >= 1) == approx(1)
    x.value = -1.0
    assert np.isnan(value_of(cp.sqrt(x)))


def test_a_result_prints_on_a_stream_without_greek(case, result, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(case, result, lpv.settle(result), lpv.Model(case))
    assert b"margins of 2.33 sigma" in stream.buffer.getvalue()
