"""Data as people have them, and what they are told when the data are wrong."""

import subprocess
import sys
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qpmf
from qpmf import Problem

# The minimiser is (1, 2): there Qx + c = (1, 1), which is the row of A.
DATA = {"Q": [[2, 1], [1, 4]], "c": [-3, -8], "A": [[1, 1]], "b": [3]}
LAYOUTS = ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
FORMATS = [getattr(sp, f"{layout}_{kind}") for layout in LAYOUTS for kind in ("matrix", "array")]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {key: np.array(value, dtype=np.int8) for key, value in DATA.items()},
        {key: np.array(value, dtype=np.float32) for key, value in DATA.items()},
        {"c": [[-3], [-8]], "b": [[3]], "lb": [[0], [0]]},
        {"A": np.ones(2), "b": 3, "lb": 0, "ub": 1e20},
        {"A": [[1, 1], [1, 0], [0, 1]], "b": [3, -np.inf, -1e20], "lb": [-1e30, -np.inf]},
        {
            "Q": pd.DataFrame(DATA["Q"]),
            "c": pd.Series(DATA["c"]),
            "A": pd.DataFrame(DATA["A"], dtype="Int64"),
        },
        {"Q": sp.coo_array(([4, 3, 1, -1, 1], ([1, 0, 1, 0, 0], [1, 0, 0, 0, 1])))},
        {"A": sp.coo_array((np.int8([100, 100, 100, 100]), ([0, 0, 0, 0], [0, 0, 1, 1]))), "b": 600},
        {"Q": [[2, 1 + 1e-7], [1 - 1e-7, 4]], "A_eq": [], "b_eq": []},
        *({"Q": store(np.array(DATA["Q"])), "A": store(np.array(DATA["A"]))} for store in FORMATS),
    ],
)
def test_every_form_of_the_data_gives_the_same_answer(changes):
    assert qpmf.solve(Problem(**DATA | changes)).x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [[1, 0, 0], [0, 1, 0]]}, r"Q must be square.*\(2, 3\)"),
        ({"Q": [[1, 0], [0]]}, "Q has no regular shape"),
        ({"c": [1, 2, 3]}, "c has shape.*needs 2 entries"),
        ({"c": None}, "c is None"),
        ({"A": [[1, 1, 1]]}, "A has shape.*needs 2 columns"),
        ({"b": None}, "A is given without b"),
        ({"b_eq": [1]}, "b_eq is given without A_eq"),
        ({"Q": [[1, np.nan], [np.nan, 1]]}, r"Q\[0, 1\] is NaN"),
        ({"A": sp.csr_array([[0, np.inf]])}, r"A\[0, 1\] is infinite"),
        ({"lb": [0, np.nan]}, r"lb\[1\] is NaN"),
        ({"lb": [0, np.inf]}, r"lb\[1\] is \+inf"),
        ({"c": np.ma.masked_equal([1, 2], 2)}, "c has masked entries"),
        ({"c": [1j, 0]}, "c must hold real numbers.*complex"),
        ({"c": ["a", "b"]}, "c must hold real numbers"),
        ({"Q": [[2, 1], [0, 4]]}, "Q is not symmetric: only its upper triangle"),
        ({"Q": sp.csr_array([[2, 0], [1, 4]])}, "Q is not symmetric: only its lower triangle"),
        ({"Q": [[2, 1], [1.1, 4]]}, r"Q is not symmetric: Q\[0, 1\] is 1,"),
        ({"Q": [[1, 2], [2, 1]]}, "not convex.*Q"),
        ({"Q": [[1e6, 2], [2, 1e-6]], "maximize": True}, "not convex.*maximised"),
        ({"Q": [[0, 1], [1, 0]]}, "not convex"),
        ({"Q": sp.diags_array([1e6, -1])}, "not convex"),
        ({"row_names": ["a", "b"]}, "row_names has 2 entries"),
        (
            {"Q": pd.DataFrame(DATA["Q"], columns=[*"ab"]), "c": pd.Series([1, 2], [*"ba"])},
            "different orders",
        ),
        ({"Q": sp.coo_array((10**13, 10**13))}, r"Q, of shape \(10000000000000, .* too large for memory"),
        ({"Q": np.broadcast_to(1.0, (10**7, 10**7))}, "too large for memory: it needs about .* GB"),
    ],
)
def test_bad_data_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Problem(**DATA | changes)


def test_qpsolvers_form_keeps_its_own_names_and_signs():
    solution = qpmf.solve(Problem.from_qpsolvers(DATA["Q"], DATA["c"], [[-1, -1], [1, 0]], [-3, 1e20]))
    assert [*solution.x, *solution.z] == pytest.approx([1, 2, 1, 0])
    with pytest.raises(ValueError, match="G is given without h"):
        Problem.from_qpsolvers(DATA["Q"], DATA["c"], G=[[1, 1]])


@pytest.mark.parametrize(
    "option",
    [
        {"method": "simplex"},
        {"step": "golden"},
        {"atol": -1},
        {"rtol": np.nan},
        {"max_iter": 1.5},
        {"time_limit": "1"},
        {"x0": [1]},
        {"callback": 3},
        {"schedule": qpmf.Schedule()},
        {"problem": DATA},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        qpmf.solve(**{"problem": Problem(**DATA)} | option)


@pytest.mark.parametrize(
    ("name", "m", "message"), [("4.5", 3, "unknown"), ("4.1", 0, "m must"), ("4.1", 10**7, "large")]
)
def test_bad_examples_are_named(name, m, message):
    with pytest.raises(ValueError, match=message):
        qpmf.example(name, m)


def test_a_singular_q_stays_convex_when_rounded():
    B = np.random.default_rng(0).standard_normal((5, 40))
    Q = (B.T @ B).round(5)
    assert np.linalg.eigvalsh(Q)[0] < -1e-5
    assert qpmf.solve(Problem(Q, B[0], lb=-1, ub=1)).objective == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize("n", [50, 20_000])
def test_convexity_of_a_sparse_q_with_any_pattern(n):
    random = np.random.default_rng(0)
    B = sp.coo_array((random.standard_normal(4 * n), random.integers(0, n, (2, 4 * n))), shape=(n, n))
    Q = (B.T @ B).tocsr()
    assert Problem(Q, np.zeros(n)).n == n
    with pytest.raises(ValueError, match="not convex"):
        Problem(Q - sp.diags_array(0.02 * Q.diagonal()), np.zeros(n))


def test_the_callers_arrays_are_neither_changed_nor_shared():
    Q = sp.csr_array(([1.0, 3, -1, 4, 1], [1, 0, 0, 1, 0], [0, 3, 5]))  # unsorted, with a duplicate
    c, ub = np.array([-3.0, -8]), np.array([1e20, 5])
    problem = Problem(Q, c, DATA["A"], DATA["b"], ub=ub)
    assert (Q.data.tolist(), Q.indices.tolist(), ub[0]) == ([1, 3, -1, 4, 1], [1, 0, 0, 1, 0], 1e20)
    Q.data[:], c[:] = 0, 0
    assert qpmf.solve(problem).x == pytest.approx([1, 2])


def test_solving_loads_none_of_the_study_packages():
    code = "import qpmf, sys; qpmf.solve(qpmf.example('4.3', 2)); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "qpmf.solver" in loaded and not {"pandas", "matplotlib", "IPython", "sympy"} & set(loaded)


def test_none_is_no_limit():
    problem = Problem(np.eye(2), [1, -9], [[1, 1]], [None], lb=[None, 0], ub=(4, None))
    assert qpmf.solve(problem).x == pytest.approx([-1, 9])
    with pytest.raises(ValueError, match=r"c\[0\] is NaN"):
        Problem(np.eye(2), [None, 1])


@pytest.mark.parametrize(
    ("rows", "sides", "x"),
    [
        ([*"pq"], [*"qp"], [7, 2]),
        ([5, 3], [3, 5], [7, 2]),
        ([1, 0], [0, 1], [2, 7]),
        ([*"pq"], [*"rs"], [2, 7]),
    ],
)
@pytest.mark.parametrize("names", [("A", "b"), ("A_eq", "b_eq")])
def test_rows_are_aligned_by_their_labels_but_not_by_a_default_index(names, rows, sides, x):
    data = pd.DataFrame(np.eye(2), index=rows), pd.Series([2, 7], index=sides)
    assert qpmf.solve(Problem(np.eye(2), [0, 0], **dict(zip(names, data, strict=True)))).x == pytest.approx(x)


def test_the_rows_of_q_are_aligned_with_its_columns():
    Q = pd.DataFrame([[1, 4], [2, 1]], index=[*"ba"], columns=[*"ab"])
    assert Problem(Q, [0, 0]).Q.tolist() == DATA["Q"]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("Q", -np.eye(2), "not convex"), ("c", [1, np.nan], "NaN"), ("b", [1, 2], "b has shape")],
)
def test_an_assigned_array_is_checked_before_it_is_used(name, value, message, tmp_path):
    problem = qpmf.Problem(np.eye(2), [1, 0], [1, 1], 0)
    solver = qpmf.Solver(problem)
    setattr(problem, name, value)
    for use in (lambda: qpmf.solve(problem), solver.solve, lambda: qpmf.save(problem, tmp_path / "p.npz")):
        with pytest.raises(ValueError, match=message):
            use()


def test_rows_may_be_assigned_one_array_at_a_time():
    problem = qpmf.Problem(-np.eye(2), [0, 0], [1, 1], 2, maximize=True, row_names=["sum"])
    solver = qpmf.Solver(problem)
    assert solver.solve().objective == pytest.approx(-1)
    problem.A = np.eye(2)
    problem.b = [3, 4]
    assert qpmf.solve(problem).objective == solver.solve().objective == pytest.approx(-12.5)


def test_a_change_inside_a_deep_copy_is_checked():
    problem = deepcopy(qpmf.Problem(np.eye(2), [1, 0]))
    problem.Q[0, 0] = -1
    with pytest.raises(ValueError, match="not convex"):
        qpmf.solve(problem)
