"""Each KKT back end is chosen for the data that suit it, and agrees with SciPy's sparse solver."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import qpmf
from qpmf.solver.backends import _analysed
from qpmf.solver.form import standard_form
from qpmf.solver.kkt import KKTSystem


def grid_problem(side):
    """A Laplacian on a cube: sparse, with heavy fill."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return qpmf.Problem(sp.kronsum(sp.kronsum(line, line), line), -np.ones(side**3), lb=0, ub=5)


def grid_rows(side):
    """The same Laplacian as constraints, with a diagonal Q."""
    return qpmf.Problem(sp.eye_array(side**3), np.ones(side**3), grid_problem(side).Q, 1)


CASES = {
    "Cholesky": lambda: qpmf.random_problem(60, 40),
    "Cholesky, large": lambda: qpmf.Problem(qpmf.example("4.1", 80).Q, np.ones(160), np.ones(160), 1, lb=0),
    "Cholesky, short rows": lambda: qpmf.Problem(
        qpmf.example("4.1", 80).Q, np.ones(160), np.diff(np.eye(160)).T, 0
    ),
    "Schur": lambda: qpmf.example("4.1", 100),
    "Schur, no rows": lambda: qpmf.Problem(qpmf.example("4.1", 150).Q, np.ones(300)),
    "LowRank": lambda: qpmf.example("4.4+", 300),
    "Ldl": lambda: qpmf.example("4.2", 100),
    "Diagonal": lambda: qpmf.Problem(
        None, np.ones(400), np.vander(np.linspace(1, 2, 400), 3).T, [1, 2, 3], lb=0
    ),
    "Supernodal": lambda: grid_problem(18),
    "Supernodal, diagonal Q": lambda: grid_rows(18),
}


@pytest.mark.parametrize("case", CASES)
def test_the_backend_suits_the_data_and_is_right(case):
    if case.startswith("Supernodal"):
        pytest.importorskip("pymklpardiso")
    form, _ = standard_form(CASES[case]())
    kkt, random = KKTSystem(form), np.random.default_rng(0)
    assert type(getattr(kkt.backend, "backend", kkt.backend)).__name__ == case.split(",")[0]
    for _ in range(2):
        W, rhs = random.uniform(0.1, 10, len(form.h)), random.standard_normal(len(form.g))
        Q, G = sp.csr_array(form.Q), sp.csr_array(form.G)
        K = sp.block_array(
            [[Q + 1e-3 * sp.eye_array(form.n), G.T], [G, sp.diags_array(-W - 1e-4)]], format="csc"
        )
        kkt.factor(W, 1e-3, 1e-4)
        assert kkt.solve(rhs, 1e-12) == pytest.approx(spsolve(K, rhs), rel=1e-6, abs=1e-8)


def test_the_supernodal_backend_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("QPMF_SUPERNODAL", "0")
    assert type(KKTSystem(standard_form(grid_problem(18))[0]).backend).__name__ == "Ldl"


def test_a_singular_system_is_regularised_until_it_works():
    n = 700
    twice = sp.vstack([sp.eye_array(n)] * 2)
    kkt = KKTSystem(standard_form(qpmf.Problem(None, np.zeros(n), A_eq=twice, b_eq=np.ones(2 * n)))[0])
    kkt.factor(np.zeros(0), 0, 0)
    assert kkt.solve(-kkt.form.g, 1e-9)[:n] == pytest.approx(1)


def test_qdldl_is_used_with_a_warning_if_pardiso_does_not_load(monkeypatch):
    pytest.importorskip("pymklpardiso")
    monkeypatch.setitem(sys.modules, "pymklpardiso._mkl_pardiso", None)
    with pytest.warns(UserWarning, match="has failed"):
        assert type(KKTSystem(standard_form(grid_problem(18))[0]).backend).__name__ == "Ldl"


@pytest.mark.filterwarnings("ignore:PARDISO")
@pytest.mark.parametrize("phase", ["analyze", "refactor_values", "solve"])
def test_an_error_in_pardiso_does_not_escape(monkeypatch, phase):
    pardiso = pytest.importorskip("pymklpardiso._mkl_pardiso")

    def fail(*_):
        raise RuntimeError("not enough memory")

    monkeypatch.setattr(pardiso, "PardisoSolver", type("Failing", (pardiso.PardisoSolver,), {phase: fail}))
    status = qpmf.solve(grid_problem(18), max_iter=0).status
    assert status == "iteration_limit" if phase == "analyze" else status == "stalled"


def test_pardiso_pairs_pivots_on_a_grid_but_not_where_that_adds_fill():
    pytest.importorskip("pymklpardiso")
    side, random = 40, np.random.default_rng(0)
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    scattered = sp.random_array((300, 600), density=0.015, rng=random)
    for A, is_paired in ((sp.kronsum(line, line), True), (scattered, False)):
        m, n = A.shape
        form, _ = standard_form(qpmf.Problem(sp.eye_array(n), np.ones(n), A_eq=A, b_eq=np.ones(m)))
        assert _analysed(form).solver.get_iparm_value(20) == is_paired
