"""A warm-started solve agrees with a cold solve, and reuses what the update has left valid."""

import copy
import inspect
import pickle
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import qdldl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import Problem, Solver
from qpmf.problem import ARRAYS
from qpmf.problem.labels import AXES
from qpmf.solver.kkt import KKTSystem


def draw(name, random, n, m, store):
    """One random array of a problem. Bounds may be infinite, patterns vary, and there may be no optimum."""

    def matrix(rows):
        return random.integers(-3, 4, (rows, n)) * (random.random((rows, n)) < 4 / n)

    def limits(size, low, high, none):
        return np.where(random.random(size) < 0.3, none, random.integers(low, high, size))

    B = matrix(random.choice([2, 2 * n]))
    return {
        "Q": store(B.T @ B),
        "c": random.standard_normal(n) * random.choice([1, 1, 1, 1e-9, 1e4]),
        "A": store(matrix(m)),
        "b": limits(m, -9, 2, -np.inf),
        "A_eq": store(matrix(1)),
        "b_eq": random.integers(-1, 2, 1),
        "lb": limits(n, -4, 1, -np.inf),
        "ub": limits(n, 0, 5, np.inf),
    }[name]


@given(st.integers(0, 10**6), st.lists(st.sets(st.sampled_from(ARRAYS), max_size=2), min_size=3, max_size=5))
def test_any_sequence_of_updates_agrees_with_cold_solves(seed, updates):
    random = np.random.default_rng(seed)
    shape = (120, 30, sp.csr_array) if seed % 5 == 0 else (5, 6, np.array)
    data = {name: draw(name, random, *shape) for name in ARRAYS}
    solver, earlier = Solver(Problem(**data)), []
    for names in [(), *updates]:
        change = {name: draw(name, random, *shape) for name in sorted(names)}
        solver.update(**change)
        data |= change
        warm, cold = solver.solve(), qpmf.solve(Problem(**data))
        assert (warm.status, warm.objective) == (
            cold.status,
            pytest.approx(cold.objective, rel=1e-6, abs=1e-12),
        )
        earlier.append((warm, copy.deepcopy(warm)))
    for solution, as_returned in earlier:
        np.testing.assert_equal(vars(solution), vars(as_returned))


@given(st.integers(0, 10**6))
def test_a_re_solve_is_no_worse_than_a_cold_solve_with_far_bounds_and_a_flat_valley(seed):
    random = np.random.default_rng(seed)
    n, far = random.integers(2, 6), 10.0 ** random.integers(3, 13)
    B = random.integers(-3, 4, (random.integers(1, n), n))
    B[:, 0] -= B.sum(axis=1)  # so that Q is flat along (1, …, 1)
    Q = B.T @ B * 10 ** random.integers(0, 9)
    solver = Solver(Problem(Q, -np.ones(n), lb=random.choice([0, -far]), ub=far))
    solver.solve()
    for _ in range(3):
        c = (random.standard_normal(n) + random.choice([-1, 1])) * 10.0 ** random.choice([-3, 0, 0, 3])
        solver.update(c=c)
        warm, cold = solver.solve(), qpmf.solve(solver.problem)
        if cold.status == "optimal":
            exact = [np.array([*map(Fraction, v)]) for v in (warm.x, cold.x, c)]
            ours, theirs = (float(x @ Q.astype(object) @ x / 2 + exact[2] @ x) for x in exact[:2])
            assert warm.status == "optimal" and ours <= theirs + 1e-6 * abs(theirs) + 1e-8


@given(st.integers(0, 10**6), st.integers(-50, 30))
def test_a_re_solve_is_right_when_the_reused_scaling_does_not_suit_the_new_data(seed, power):
    problem, c = qpmf.random_problem(6, 4, seed), np.random.default_rng(seed).standard_normal(4)
    solver, expected = Solver(problem), qpmf.solve(Problem(problem.Q, c, problem.A, problem.b)).x
    solver.solve()
    solver.update(c=2.0**power * c, b=2.0**power * problem.b)
    assert solver.solve().x / 2.0**power == pytest.approx(expected, abs=1e-6)


def test_a_sequence_turns_infeasible_and_comes_back():
    solver = Solver(Problem(np.eye(2), [0, 0], [1, 1], 2))
    assert solver.solve().x == pytest.approx([1, 1])
    solver.update(ub=0.5)
    assert solver.solve().status == "infeasible"
    solver.update(ub=[0.5, None])
    again = solver.solve()
    assert again.x == pytest.approx([0.5, 1.5]) and again.iterations == 0


def test_the_factorisation_and_the_symbolic_analysis_are_reused_while_they_are_valid(monkeypatch):
    problem = qpmf.example("4.2", 100)
    solver = Solver(problem)
    solver.solve(), solver.solve()
    with monkeypatch.context() as patch:
        patch.setattr(KKTSystem, "factor", lambda *_: pytest.fail("factored again"))
        solver.update(b=1.001 * problem.b)
        assert solver.solve().status == "optimal"
    expected = qpmf.solve(Problem(2 * problem.Q, problem.c, problem.A, 1.001 * problem.b)).x
    monkeypatch.setattr(qdldl, "Solver", lambda *_, **__: pytest.fail("analysed again"))
    solver.update(Q=2 * problem.Q)
    assert solver.solve().x == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [9, 9], "Q": -np.eye(2)}, "not convex"),
        ({"c": [9, 9], "A": np.eye(2)}, r"must keep the shape \(1, 2\)"),
        ({"b": [np.nan]}, "NaN"),
        ({"q": [9, 9]}, "'q' is not an array"),
    ],
)
def test_a_refused_update_changes_nothing(change, message):
    solver = Solver(Problem(np.eye(2), [0, 0], [1, 1], 2))
    with pytest.raises(ValueError, match=message):
        solver.update(**change)
    assert solver.solve().x == pytest.approx([1, 1])


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_updates_are_copied_and_follow_the_sense_and_the_labels_of_the_problem(method):
    A = pd.DataFrame(-np.eye(2), index=[*"pq"], columns=[*"uv"])
    problem = Problem(-np.eye(2), [0, 0], A, [-9, -9], maximize=True)
    solver, c = Solver(problem, method=method), pd.Series({"v": 8.0, "u": 5})
    solver.solve()
    solver.update(Q=-2 * np.eye(2), c=c, b=pd.Series({"q": -3, "p": -9}))
    c[:] = 0
    assert solver.solve().x == pytest.approx([2.5, 3]) and problem.c.tolist() == [0, 0]


LABELS = {
    "strings": [*"uvw"],
    "years": [2030, 2010, 2020],
    "dates": pd.date_range("2020-01-01", periods=3),
    "tuples": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
}


@pytest.mark.parametrize("kind", LABELS)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(ARRAYS), min_size=1))
def test_an_update_in_another_order_follows_its_labels(kind, seed, changed):
    random, index = np.random.default_rng(seed), pd.Index(LABELS[kind])
    old, new = (
        {name: random.standard_normal((3, 3) if name[0] in "QA" else 3) for name in ARRAYS} for _ in range(2)
    )
    for data in (old, new):
        data["Q"] = data["Q"] @ data["Q"].T

    def labelled(array):
        return pd.Series(array, index) if array.ndim == 1 else pd.DataFrame(array, index, index)

    # Only the vectors bring labels at first. Each kind of axis is then shuffled in a way of its own.
    solver = Solver(Problem(**old | {name: labelled(old[name]) for name in ("c", "b", "b_eq")}))
    order = {axis: random.permutation(3) for axis in ("variable", "row of A", "row of A_eq")}
    solver.update(**{k: labelled(new[k]).iloc[tuple(order[axis] for axis in AXES[k])] for k in changed})
    for name in ARRAYS:
        assert getattr(solver.problem, name) == pytest.approx((new if name in changed else old)[name])


def test_unlabelled_arrays_follow_the_order_of_a_labelled_one_in_the_same_update():
    rows = pd.DataFrame([[1, 0], [0, 2]], index=[*"pq"], columns=[*"uv"])
    solver = Solver(Problem(np.eye(2), [0, 0], rows, [5, 2]))
    solver.update(A=rows.iloc[::-1, ::-1], b=[4, 7], ub=[9, 8], Q=sp.diags_array([3.0, 1]))
    assert solver.solve().x == pytest.approx([7, 2])
    assert solver.problem.ub.tolist() == [8, 9] and solver.problem.Q.diagonal().tolist() == [1, 3]


def test_new_labels_go_by_position_and_are_remembered():
    solver = Solver(Problem(np.eye(2), pd.Series({2020: -1.0, 2021: -2.0})))
    later = pd.Series({2021: -3.0, 2022: -4.0})
    for costs in (later, later[::-1]):
        solver.update(c=costs)
        assert solver.solve().x == pytest.approx([3, 4])


def test_a_shuffled_default_index_is_refused():
    solver = Solver(Problem(np.eye(2), pd.Series([1.0, 2])))
    with pytest.raises(ValueError, match="labels"):
        solver.update(c=pd.Series([1.0, 2])[::-1])


def test_updating_b_without_inequalities_suggests_b_eq():
    solver = Solver(Problem.from_qpsolvers(np.eye(2), [0, 0], A=[1, 1], b=2))
    with pytest.raises(ValueError, match="no row of A: did you mean b_eq"):
        solver.update(b=4)


def test_a_matrix_that_has_not_changed_is_not_checked_again(monkeypatch):
    problem = qpmf.example("4.2", 10)
    solver = Solver(problem)
    monkeypatch.setattr("qpmf.problem.convex_factors", lambda _: pytest.fail("checked again"))
    solver.update(Q=problem.Q.copy(), A=problem.A.copy())
    assert solver.problem.Q is problem.Q and solver.problem.A is problem.A


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))]
)
def test_a_used_solver_and_its_copy_are_independent(duplicate):
    solver = Solver(Problem(sp.eye_array(200), np.ones(200), lb=0))
    solver.solve()
    other = duplicate(solver)
    other.update(lb=-0.5)
    assert other.solve().x == pytest.approx(-0.5) and solver.solve().x == pytest.approx(0)


@pytest.mark.parametrize("problem", [qpmf.example("4.2", 100), qpmf.random_problem(60, 40)], ids=str)
def test_an_interrupt_at_any_moment_leaves_the_solver_usable(problem):
    expected = qpmf.solve(Problem(problem.Q, -problem.c, problem.A, problem.b)).x
    interrupted = 0
    for moment in range(1, 600, 13):
        solver, calls = Solver(problem), iter(range(moment, -(10**9), -1))
        solver.solve()
        solver.update(c=-problem.c)

        def interrupt(frame, *_, calls=calls):
            is_ours = frame.f_globals.get("__name__", "").startswith("qpmf.")
            # Python ignores an error that is raised while it closes a generator.
            is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
            if is_ours and not is_generator and not next(calls):
                raise KeyboardInterrupt

        sys.settrace(interrupt)
        try:
            solver.solve()
        except KeyboardInterrupt:
            interrupted += 1
        finally:
            sys.settrace(None)
        assert solver.solve().x == pytest.approx(expected, abs=1e-6)
    assert interrupted > 0
