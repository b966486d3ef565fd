"""Adapters that solve a sequence of problems, with each solver's own update and warm start. PIQP has none.

`follower(problems, atol, rtol)` sets up and solves the first problem, untimed. It then yields a function for
each form of the data that might suit the solver. That function is timed, and solves the other problems in
turn. Only vectors change along a sequence, and the solver is given only those that have changed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.solver.sequence import Solver
from qpmf.study.benchmark import solvers
from qpmf.study.benchmark.solvers import MAX_ITER, Answer, arrays, own_answer

Runs = Iterator[Callable[[], list[Answer]]]
Arrays = dict[str, Any]


def qpmf(problems: list[Problem], atol: float, rtol: float) -> Runs:
    solver = Solver(problems[0], atol=atol, rtol=rtol, max_iter=MAX_ITER)
    yield _after_first_solve(solver.update, solver.solve, own_answer, _changes(problems, arrays))


def qpmf_cold(problems: list[Problem], atol: float, rtol: float) -> Runs:
    attempts = [next(solvers.qpmf(problem, atol, rtol)) for problem in problems[1:]]
    yield lambda: [attempt() for attempt in attempts]


def piqp(problems: list[Problem], atol: float, rtol: float) -> Runs:
    changes = _changes(problems, lambda p: {"c": p.c, "b": p.b_eq, "h_l": p.b, "x_l": p.lb, "x_u": p.ub})
    for set_up in solvers.piqp_forms(problems[0], atol, rtol):
        solver = set_up()
        yield _after_first_solve(solver.update, solver.solve, partial(solvers.piqp_answer, solver), changes)


def osqp(problems: list[Problem], atol: float, rtol: float) -> Runs:
    set_up, answer, limited = solvers.osqp_parts(problems[0], atol, rtol)

    def vectors(problem: Problem) -> Arrays:
        _, low, up = solvers.two_sided(problem)
        return {"q": problem.c, "l": low[limited], "u": up[limited]}

    solver = set_up()
    yield _after_first_solve(
        solver.update, partial(solver.solve, raise_error=False), answer, _changes(problems, vectors)
    )


def daqp(problems: list[Problem], atol: float, rtol: float) -> Runs:
    import daqp

    def vectors(problem: Problem) -> Arrays:
        return dict(zip(("f", "bupper", "blower"), (problem.c, *solvers.daqp_limits(problem)), strict=True))

    model = daqp.Model()
    model.setup(*solvers.daqp_data(problems[0]))
    model.settings = {"primal_tol": max(atol, rtol), "iter_limit": MAX_ITER}
    yield _after_first_solve(
        model.update, model.solve, partial(solvers.daqp_answer, problems[0]), _changes(problems, vectors)
    )


FOLLOWERS: dict[str, Callable[..., Any]] = {
    "qpmf": qpmf,
    "qpmf, cold": qpmf_cold,
    "PIQP": piqp,
    "OSQP": osqp,
    "DAQP": daqp,
}


def _after_first_solve(
    update: Any, run: Any, answer: Any, changes: list[Arrays]
) -> Callable[[], list[Answer]]:
    def step(change: Arrays) -> Answer:
        update(**change)
        return answer(run())

    run()
    return lambda: list(map(step, changes))


def _changes(problems: list[Problem], vectors: Callable[[Problem], Arrays]) -> list[Arrays]:
    return [
        {name: v.copy() for name, v in new.items() if v.ndim == 1 and not np.array_equal(v, old[name])}
        for old, new in pairwise(map(vectors, problems))
    ]
