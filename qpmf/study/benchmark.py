"""Time qpmf and other solvers, and check their answers. Notebook 10 has the problems and the report.

Each solver has an *adapter*, `adapter(problem, atol, rtol)`. Untimed, it converts the data to each form that
might suit the solver, and yields an `Interface` for each. Every solver keeps its default settings, except
for the tolerance, the iteration limit, and where a comment says why. They need the `benchmark` extra.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import count, islice, pairwise, product
from statistics import median
from time import perf_counter, process_time
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import scipy.sparse as sp
from pydantic import PositiveFloat, SkipValidation, validate_call
from tqdm import tqdm

from qpmf.examples import example
from qpmf.problem import ARRAYS, Problem
from qpmf.problem.arrays import Vector, csr, dense, row_indices
from qpmf.solution import Solution
from qpmf.solver import solve
from qpmf.solver.sequence import Solver
from qpmf.study.cases import Case
from qpmf.study.parameters import Tolerance
from qpmf.study.runs import Row, own_copy

MAX_ITER = 10**9  # so large that only the time limit matters
LONG_RUN = 3.0  # seconds: a run this long is measured once
MIN_TRIAL = 0.2  # seconds for which a shorter run is repeated, and at least four times
BUILD_TIME = 120.0  # seconds allowed for reading or generating a problem
SHORT_ROW = 100  # a row of a matrix is short if it has, or spans, at most this many variables
COLUMNS = "group case solver atol rtol time_limit n outcome iterations seconds cores megabytes"


class Answer(NamedTuple):
    """What a solver returned, with the multipliers in qpmf's convention."""

    solved: bool
    iterations: int
    x: Vector
    z: Vector
    z_eq: Vector
    z_box: Vector


class Interface(NamedTuple):
    """How to call one solver on one form of a problem's data.

    Attributes:
        set_up: Returns the solver's model of the problem.
        solve: Solves a model.
        vectors: The vectors of any problem, by the keywords of the model's method `update`.
    """

    set_up: Callable[[], Any]
    solve: Callable[[Any], Answer]
    vectors: Callable[[Problem], dict[str, Any]] | None = None


Adapter = Callable[[Problem, float, float], Iterator[Interface]]


@validate_call
def benchmark(
    cases: SkipValidation[Iterable[Any]],
    solvers: Mapping[str, Adapter],
    *,
    atol: Tolerance = 1e-9,
    rtol: Tolerance = 1e-8,
    time_limit: PositiveFloat = 100.0,
) -> pd.DataFrame:
    """Time every solver on every case, one after another, and return a row for each.

    A case loads one problem, or a list of problems that differ only in their vectors. Of such a sequence the
    first is solved untimed, and the time is that of one update and solve. `time_limit` is in seconds, for one
    solve or one sequence. The row is that of the best form of the data, and any `outcome` other than "solved"
    is a failure.
    """
    rows = []
    for case, name in tqdm(list(product(cases, solvers)), delay=20, file=sys.stderr, unit="run"):
        trials: list[Row] = []
        for form in count():
            # A form that is much slower than one that has succeeded cannot be the best, so it is cut short.
            limits = [LONG_RUN + 2 * row["longest"] for row in trials if row["outcome"] == "solved"]
            trials.append(_in_a_process((case, solvers[name], form, atol, rtol), min([time_limit, *limits])))
            if form + 1 >= trials[0].get("forms", 0):
                break
        best = min(trials, key=lambda row: (row["outcome"] != "solved", row.get("seconds", np.inf)))
        settings = {"atol": atol, "rtol": rtol, "time_limit": time_limit}
        rows.append({"group": case.group, "case": case.name, "solver": name} | settings | best)
    return pd.DataFrame(rows, columns=COLUMNS.split())


def _in_a_process(job: tuple[Any, ...], time_limit: float) -> Row:
    """Run `trial` in a fresh process, which may crash, and is killed if one solve outlasts the limit."""
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload([__name__])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(cloudpickle.dumps(job), sender))
    process.start()
    sender.close()
    row: Row = {}
    try:
        while "outcome" not in row and receiver.poll(time_limit if row else BUILD_TIME):
            row |= receiver.recv()
    except EOFError:
        row["outcome"] = "crashed"
    finally:
        process.kill()
        process.join()
    return {"outcome": "time limit"} | row


def _child(job: bytes, sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interruption is the parent's to handle, not a crash
    try:
        for news in trial(*cloudpickle.loads(job)):  # cloudpickle can carry a notebook's function
            sender.send(news)
    except Exception as error:
        sender.send({"outcome": f"error: {type(error).__name__}"})


def trial(case: Case, adapter: Adapter, form: int, atol: float, rtol: float) -> Iterator[Row]:
    """Time a solver on one form of a case's data, and judge its answer with the clock stopped.

    Yields:
        Before each solve, in case it never ends, the number of variables and of forms. Then the result.
    """
    memory, loaded = _peak_memory(), case.load()[0]
    first, *later = loaded if isinstance(loaded, list) else [loaded]
    for warm_up in adapter(example("4.3", 3), atol, rtol):
        warm_up.solve(warm_up.set_up())
    forms = sum(1 for _ in adapter(first, atol, rtol))
    interface = next(islice(adapter(first, atol, rtol), form, None))

    times: list[float] = []
    processor, enough = 0.0, perf_counter() + MIN_TRIAL
    while not times or (times[0] < LONG_RUN and (len(times) < 4 or perf_counter() < enough)):
        yield {"n": first.n, "forms": forms}
        run = _sequence_run(interface, loaded) if later else lambda: [interface.solve(interface.set_up())]
        started, used = perf_counter(), process_time()
        answers = run()
        times.append(perf_counter() - started)
        processor += process_time() - used

    row = {
        "seconds": median(times[1:] or times) / len(answers),
        "longest": max(times),
        "cores": processor / sum(times),
        "megabytes": _peak_memory() - memory,
        "iterations": sum(answer.iterations for answer in answers),
    }
    accurate = (is_accurate(*pair, atol, rtol) for pair in zip(later or [first], answers, strict=True))
    gave_up = not all(answer.solved for answer in answers)
    yield row | {"outcome": "gave up" if gave_up else "solved" if all(accurate) else "inaccurate"}


def _sequence_run(interface: Any, problems: list[Problem]) -> Callable[[], list[Answer]]:
    """Solve the first problem. Return a function that solves the others, given only what has changed."""
    changes = [
        {name: v.copy() for name, v in new.items() if v.ndim == 1 and not np.array_equal(v, old[name])}
        for old, new in pairwise(map(interface.vectors, problems))
    ]
    model = interface.set_up()
    interface.solve(model)

    def step(change: dict[str, Any]) -> Answer:
        model.update(**change)
        return interface.solve(model)

    return lambda: list(map(step, changes))


def _peak_memory() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def is_accurate(problem: Problem, answer: Answer, atol: float, rtol: float) -> bool:
    """Whether the residuals and the gap are at most atol + rtol·(the largest of their terms).

    Solvers differ in what "relative" means, so with rtol > 0 every solver is allowed ten times that.
    A multiplier of the wrong sign, or for an infinite bound, counts as zero. The check shares no code with
    any solver, and is in extended precision on x86; on Windows and Apple's processors, it is only in double.
    """
    x, z, z_eq, z_box = (np.asarray(part, np.longdouble) for part in answer[2:])
    Q, A, A_eq = (M.astype(np.longdouble) for M in (problem.Q, problem.A, problem.A_eq))
    Qx, Ax, A_eq_x = Q @ x, A @ x, A_eq @ x
    violations, multipliers = [abs(A_eq_x - problem.b_eq)], []
    gap = x @ Qx + x @ problem.c + z_eq @ problem.b_eq
    for value, limit, multiplier in ((Ax, problem.b, z), (x, problem.lb, -z_box), (-x, -problem.ub, z_box)):
        present = limit > -np.inf  # each of these says value ≥ limit
        multipliers.append(np.maximum(multiplier, 0) * present)
        violations.append(np.maximum(limit - value, 0))
        gap -= multipliers[-1][present] @ limit[present]
    dual_terms = Qx, problem.c, -(A.T @ multipliers[0]), A_eq.T @ z_eq, multipliers[2] - multipliers[1]
    tests = (
        (_size(*violations), _size(x, Ax, A_eq_x)),
        (_size(sum(dual_terms)), _size(*dual_terms)),
        (abs(gap), _size(x @ Qx, x @ problem.c)),
    )
    return all(error <= (10 if rtol else 1) * (atol + rtol * terms) < np.inf for error, terms in tests)


def _size(*parts: Any) -> Any:
    return np.max([np.max(abs(part), initial=0) for part in parts])


def qpmf(problem: Problem, atol: float, rtol: float, step: Any = "sharp") -> Iterator[Interface]:
    """`qpmf.solve`, from scratch. The model is a dictionary of arrays, so the time includes checking them."""

    def run(arrays: dict[str, Any]) -> Answer:
        return _own_answer(
            solve(Problem(**arrays), step=own_copy(step), atol=atol, rtol=rtol, max_iter=MAX_ITER)
        )

    yield Interface(partial(_arrays, problem), run, _arrays)


def qpmf_with_qdldl(problem: Problem, atol: float, rtol: float) -> Iterator[Interface]:
    os.environ["QPMF_SUPERNODAL"] = "0"  # each trial has a process of its own
    yield from qpmf(problem, atol, rtol)


def qpmf_warm(problem: Problem, atol: float, rtol: float) -> Iterator[Interface]:
    set_up = partial(Solver, problem, atol=atol, rtol=rtol, max_iter=MAX_ITER)
    yield Interface(set_up, lambda solver: _own_answer(solver.solve()), _arrays)


def _arrays(problem: Problem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in ARRAYS}


def _own_answer(s: Solution) -> Answer:
    return Answer(s.status == "optimal", s.iterations, s.x, s.z, s.z_eq, s.z_box)


def piqp(problem: Problem, atol: float, rtol: float) -> Iterator[Interface]:
    import piqp

    def set_up(kind: Any, back_end: str, Q: Any, A_eq: Any, A: Any) -> Any:
        solver = kind()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = atol
        settings.eps_rel = settings.eps_duality_gap_rel = rtol
        settings.max_iter, settings.kkt_solver = MAX_ITER, getattr(piqp.KKTSolver, back_end)
        solver.setup(Q, problem.c, A_eq, problem.b_eq, A, problem.b, None, problem.lb, problem.ub)
        return solver

    def run(solver: Any) -> Answer:
        solved, r = solver.solve().name == "PIQP_SOLVED", solver.result
        return Answer(solved, r.info.iter, np.array(r.x), np.array(r.z_l), np.array(r.y), r.z_bu - r.z_bl)

    for back_end in _piqp_back_ends(problem):
        kind, convert = (
            (piqp.DenseSolver, _fortran) if back_end == "dense_cholesky" else (piqp.SparseSolver, _csc)
        )
        yield Interface(
            partial(set_up, kind, back_end, *map(convert, (problem.Q, problem.A_eq, problem.A))),
            run,
            lambda p: {"c": p.c, "b": p.b_eq, "h_l": p.b, "x_l": p.lb, "x_u": p.ub},
        )


def _piqp_back_ends(problem: Problem) -> list[str]:
    """The back ends that may suit a problem. On a small one, all are worth a try."""
    matrices = problem.Q, problem.A_eq, problem.A
    if problem.n + problem.m + len(problem.b_eq) <= 1000:
        return ["dense_cholesky", "sparse_ldlt", "sparse_ldlt_ineq_cond", "sparse_multistage"]
    if sum(M.nnz if sp.issparse(M) else np.count_nonzero(M) for M in matrices) > problem.n**2 / 8:
        return ["dense_cholesky"]
    # In a control problem that is written stage by stage, each row spans only a few neighbouring variables.
    spans = (M.indices - M.indices[M.indptr[row_indices(M)]] for M in map(csr, matrices))
    suits = {
        "sparse_ldlt": True,
        "sparse_ldlt_ineq_cond": 0 < np.diff(csr(problem.A).indptr).max(initial=0) <= SHORT_ROW,  # forms AᵀA
        "sparse_multistage": all((span <= SHORT_ROW).all() for span in spans),
    }
    return [back_end for back_end, is_suitable in suits.items() if is_suitable]


def clarabel(problem: Problem, atol: float, rtol: float) -> Iterator[Interface]:
    import clarabel

    rows, low, up = _two_sided(problem)
    equal = low == up
    above, below = ~equal & (up < np.inf), ~equal & (low > -np.inf)
    Q, C = _csc(sp.triu(problem.Q)), _csc(sp.vstack([rows[equal], rows[above], -rows[below]]))
    side, counts = np.concatenate([up[equal], up[above], -low[below]]), np.cumsum([equal.sum(), above.sum()])
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(len(side) - counts[0])]

    def set_up() -> Any:
        settings = clarabel.DefaultSettings()
        # Its one feasibility tolerance is relative to max(1, the data), so it gets the larger of ours.
        settings.verbose, settings.tol_feas = False, max(atol, rtol)
        settings.tol_gap_abs, settings.tol_gap_rel, settings.max_iter = atol, rtol, MAX_ITER
        # At their defaults, it reports some badly scaled feasible problems to be infeasible.
        settings.tol_infeas_abs = settings.tol_infeas_rel = 0.0
        return clarabel.DefaultSolver(Q, problem.c, C, side, cones, settings)

    def run(solver: Any) -> Answer:
        r = solver.solve()
        y, (z_eq, z_above, z_below) = np.zeros(len(low)), np.split(np.array(r.z), counts)
        y[equal], y[above] = z_eq, z_above
        y[below] -= z_below
        return _answer(problem, str(r.status) in ("Solved", "AlmostSolved"), r.iterations, r.x, y)

    yield Interface(set_up, run)


def osqp(problem: Problem, atol: float, rtol: float) -> Iterator[Interface]:
    import osqp

    rows, low, up = _two_sided(problem)
    limited = (low > -np.inf) | (up < np.inf)

    def vectors(problem: Problem) -> dict[str, Any]:
        _, low, up = _two_sided(problem)
        return {"q": problem.c.copy(), "l": low[limited], "u": up[limited]}

    data = {"P": _csc(sp.triu(problem.Q)), "A": _csc(rows[limited])} | vectors(problem)

    def set_up() -> Any:
        solver = osqp.OSQP()
        # Its default, with no polishing, is meant for a looser tolerance.
        solver.setup(**data, eps_abs=atol, eps_rel=rtol, max_iter=MAX_ITER, polishing=True, verbose=False)
        return solver

    def run(solver: Any) -> Answer:
        r, y = solver.solve(raise_error=False), np.zeros(len(low))
        y[limited] = r.y
        return _answer(problem, r.info.status == "solved", r.info.iter, r.x, y)

    yield Interface(set_up, run, vectors)


def daqp(problem: Problem, atol: float, rtol: float, warm: bool = False) -> Iterator[Interface]:
    """DAQP's function `solve`; or, for a sequence, its `Model`, which keeps the last working set."""
    import daqp

    def vectors(problem: Problem) -> dict[str, Any]:
        _, low, up = _two_sided(problem)
        return {"f": problem.c.copy(), "bupper": up.clip(max=1e30), "blower": low.clip(-1e30)}

    if problem.n * (problem.n + problem.m + len(problem.b_eq)) > 2e7:
        raise MemoryError("too large for a dense solver")
    rows, low, up = _two_sided(problem)
    data = {"H": np.array(dense(problem.Q)), "A": rows[problem.n :].toarray()} | vectors(problem)
    sense = np.where(low == up, 5, 0).astype(np.intc)  # 5 marks an equality
    settings = {"primal_tol": max(atol, rtol), "iter_limit": MAX_ITER}

    def set_up() -> Any:
        model = daqp.Model()
        model.setup(**data, sense=sense.copy())
        model.settings = settings
        return model

    def run(model: Any) -> Answer:
        x, _, flag, info = model.solve() if warm else daqp.solve(**data, sense=sense.copy(), **settings)
        return _answer(problem, flag > 0, info["iterations"], x, np.array(info["lam"]))

    yield Interface(set_up if warm else dict, run, vectors)


def _two_sided(problem: Problem) -> tuple[Any, Vector, Vector]:
    """All constraints as low ≤ C x ≤ up: the bounds, the inequalities, then the equalities."""
    C = sp.vstack([sp.eye_array(problem.n), csr(problem.A), csr(problem.A_eq)], format="csr")
    low = np.concatenate([problem.lb, problem.b, problem.b_eq])
    return C, low, np.concatenate([problem.ub, np.full(problem.m, np.inf), problem.b_eq])


def _answer(problem: Problem, solved: bool, iterations: int, x: Any, y: Vector) -> Answer:
    """From multipliers y of `_two_sided`, with Qx + c + Cᵀy = 0."""
    n, k = problem.n, problem.n + problem.m
    return Answer(solved, iterations, np.array(x), -y[n:k], y[k:], y[:n])


def _fortran(M: Any) -> Any:
    return np.array(dense(M), order="F")


def _csc(M: Any) -> Any:
    M = sp.csc_matrix(M, copy=True)
    return sp.csc_matrix((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), shape=M.shape)


SOLVERS: dict[str, Adapter] = {
    "qpmf": qpmf,
    "qpmf, qdldl only": qpmf_with_qdldl,
    "PIQP": piqp,
    "Clarabel": clarabel,
    "OSQP": osqp,
    "DAQP": daqp,
}
# For sequences. Each updates its model, and all but PIQP and the cold qpmf start from the last solution.
SEQUENCE_SOLVERS: dict[str, Adapter] = {
    "qpmf": qpmf_warm,
    "qpmf, cold": qpmf,
    "PIQP": piqp,
    "OSQP": osqp,
    "DAQP": partial(daqp, warm=True),
}
