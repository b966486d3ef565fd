"""solve_ls keeps the accuracy that the normal equations would lose."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import qpmf
from qpmf import least_squares

U = np.linspace(-1, 1, 30)
CURVE = 50 - 8 * U + 20 * U**2  # a parabola in any units of time


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"lb": [0, None, None]}, {"x0": [1, 1, 1]}, {"method": "barrier"}])
def test_a_parabola_in_unix_time(store, options):
    R = np.vander(1.8e9 + 5e4 * U, 3)
    assert R @ qpmf.solve_ls(store(R), CURVE, **options) == pytest.approx(CURVE, abs=1e-2)


def test_a_bound_that_forbids_the_parabola_leaves_the_straight_line():
    R = np.vander(1.8e9 + 5e4 * U, 3)
    x = qpmf.solve_ls(R, CURVE, ub=[0, None, None])
    assert x[0] <= 0 and R @ x == pytest.approx(CURVE.mean() - 8 * U, abs=1e-2)


def test_weights_equalities_and_the_callback_refer_to_x():
    R, seen = np.vander(2010 + 15 * U, 5), []
    weights, spoilt = np.diag(1.0 * (U < 0.9)), CURVE + 99 * (U >= 0.9)
    x = qpmf.solve_ls(R, spoilt, A=R[0], b=CURVE[0], W=weights, callback=seen.append)
    assert R @ x == pytest.approx(CURVE, abs=0.1)
    assert {len(iterate.x) for iterate in seen} == {5}


def test_many_columns_do_not_bring_back_the_normal_equations():
    R = sp.block_diag([np.vander(1.8e9 + 5e4 * U, 3), sp.eye_array(150)]).toarray()
    s = np.append(CURVE, np.ones(150))
    assert R @ qpmf.solve_ls(R, s) == pytest.approx(s, abs=1e-2)


def test_a_large_sparse_fit_makes_its_residuals_variables(monkeypatch):
    monkeypatch.setattr(least_squares, "MAX_SVD_WORK", 0)
    R = sp.csr_array(np.vander(2020 + 5 * U, 3))
    assert R @ qpmf.solve_ls(R, CURVE) == pytest.approx(CURVE, abs=1e-2)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_a_rank_deficient_nonnegative_fit_agrees_with_scipy(shape):
    random = np.random.default_rng(0)
    R = random.normal(size=(shape[0], 4)) @ random.normal(size=(4, shape[1]))
    s = random.normal(size=shape[0])
    x = qpmf.solve_ls(R, s, lb=0)
    assert x.min() >= 0 and np.linalg.norm(R @ x - s) == pytest.approx(nnls(R, s)[1])
