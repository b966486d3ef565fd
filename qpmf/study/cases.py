"""`Case`: a named problem, with the options to run it with. Every experiment takes its problems as cases."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.special import roots_sh_legendre

from qpmf.curves import function_name
from qpmf.examples import example
from qpmf.formats import read
from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, as_vector, count_entries, csr, dense, require_memory
from qpmf.solver.barrier import interior_point, require_interior

Options = dict[str, Any]
Start = Callable[[Problem], Any]


@dataclass(frozen=True)
class Case:
    """A problem of an experiment. It is built or read only when it is needed, in the process that needs it.

    Make one with `problem_case` or `example_case`.

    Attributes:
        name: The name under which tables list it.
        load: A function without arguments that returns the `Problem`, and the options that this problem
            needs, such as `x0`. These take precedence over the experiment's options.
        group: The family or folder that it belongs to. The benchmark reports by group.
        listed_size: The values of `m` or `n` that tables list, where they differ from those of the
            problem that is run.
    """

    name: str
    load: Callable[[], tuple[Any, Options]]
    group: str = ""
    listed_size: Mapping[str, int] = field(default_factory=dict)


def problem_case(
    source: Any, name: str = "", group: str = "", listed_size: Mapping[str, int] | None = None, **options: Any
) -> Case:
    """A case for any problem.

    Args:
        source: A `Problem`, or a function without arguments that builds or reads one.
        name: The name in tables. By default it is the name of the `Problem`.
        group: The family or folder that it belongs to.
        listed_size: A value of `m` or `n` for tables to list in place of the problem's, such as {"m": 5}.
        options: Options of `run_rules` for this problem alone, such as `x0`.

    Returns:
        The `Case`.
    """
    name = name or getattr(source, "name", "")
    return Case(name, partial(_load, source, options), group, listed_size or {})


def example_case(name: str, m: int, start: Start | None = None, safeguarded: bool = False) -> Case:
    """A case for one of the paper's examples, as Tables II–V run it: by `paper.iterates`, from our start.

    Example 4.4 is run in the m + 1 variables of `transformed_4_4`, but is listed with the paper's 2m.

    Args:
        name: "4.1", "4.2", "4.3", "4.4" or "4.4+".
        m: The number of constraints.
        start: `start(problem)` returns x0 in the paper's variables, in place of our start.
        safeguarded: Use `solve(method="barrier")` and its start instead. This has no effect on Example 4.4,
            whose Hessian is so nearly singular that `solve` would regularise it, and take other steps.

    Returns:
        The `Case`. Loading it raises a ValueError if the example is unknown, or if `start` does not
        return a strictly feasible point.
    """
    load = partial(_load_example, name, m, start, safeguarded)
    return Case(f"Example {name}, m = {m}", load, listed_size={"n": 2 * m})


def _load(source: Any, options: Options) -> tuple[Any, Options]:
    return source() if callable(source) else source, dict(options)


def _load_example(name: str, m: int, start: Start | None, safeguarded: bool) -> tuple[Problem, Options]:
    if name == "4.4":
        problem, x0 = transformed_4_4(m, x0=starting_point(example(name, m), start) if start else None)
    elif safeguarded:
        return example(name, m), {}
    else:
        problem = example(name, m)
        x0 = starting_point(problem, start)
    return problem, {"method": "plain", "x0": x0}


def file_cases(path: Path, group: str = "") -> list[Case]:
    """A case for a file, or for each file of a folder that is not hidden, whatever its suffix."""
    files = sorted(filter(Path.is_file, path.glob("[!.]*"))) if path.is_dir() else [path]
    if not (files and path.exists()):
        raise ValueError(f"{path} is not a file, or a folder with files")
    return [problem_case(partial(_read, file), file.name if group else file.stem, group) for file in files]


def _read(file: Path) -> Problem:
    """Read a problem. An error names the file without its folder, since it may end up in a table."""
    try:
        return read(file)
    except ValueError as error:
        raise ValueError(str(error).replace(str(file), file.name, 1)) from None


def starting_point(problem: Problem, start: Start | None = None) -> Vector:
    """The point that the reader's function `start` returns, once checked. Without a function, our start.

    Ours is the point of least norm whose slacks are all at least 1, or else any strictly feasible one. With
    A = [I I] and b ≥ 0, as in the paper's examples, that is xᵢ = xₘ₊ᵢ = (bᵢ + 1)/2.
    """
    if start is None:
        with np.errstate(all="ignore"):  # as in `qpmf.solve`, which uses the same search
            x0 = interior_point(problem, deadline=math.inf)
        if x0 is None:
            raise ValueError(f"{problem.name or 'the problem'} has no strictly feasible point to start from")
        return x0
    returned = start(problem)
    try:
        x0 = as_vector("x0", returned, problem.n, "variable")
        require_interior(problem, x0)
    except ValueError as error:
        raise ValueError(f"start {function_name(start)!r}, at m = {problem.m}: {error}") from None
    return x0


def all_inequalities(problem: Problem) -> tuple[Matrix, Vector]:
    """The inequalities and the bounds as one system Ax ≥ b, without the rows whose right-hand side is −∞."""
    identity = sp.eye_array(problem.n, format="csr")
    A = sp.vstack([csr(problem.A), identity, -identity], format="csr")
    b = np.concatenate([problem.b, problem.lb, -problem.ub])
    return A[b > -np.inf], b[b > -np.inf]


def in_paper_form(problem: Problem) -> Problem:
    """The same problem in the form: minimise ½xᵀQx + cᵀx subject to Ax ≥ b. Bounds become rows of A."""
    if len(problem.b_eq):
        raise ValueError(f"{problem.name or 'the problem'} has equalities, which the paper's method lacks")
    if _has_paper_form(problem):
        return problem
    return Problem(problem.Q, problem.c, *all_inequalities(problem), name=problem.name)


def _has_paper_form(problem: Problem) -> bool:
    has_only_rows = np.isfinite(problem.b).all() and not np.isfinite([problem.lb, problem.ub]).any()
    return bool(has_only_rows) and not (problem.constant or problem.maximize)


def is_like_4_4(problem: Problem) -> bool:
    """Whether `transformed_4_4` applies: it is Example 4.4, except for b and a positive multiple of c."""
    has_its_shape = problem.n == 2 * problem.m and count_entries(problem.Q) == problem.n**2
    if not (has_its_shape and _has_paper_form(problem) and problem.c[0] > 0):
        return False
    ours = example("4.4", problem.m)
    pairs = (problem.Q, ours.Q), (problem.A, ours.A), (problem.c / problem.c[0], ours.c / ours.c[0])
    return all(np.allclose(dense(M), dense(N), 1e-14, 0) for M, N in pairs)


def transformed_4_4(
    m: int, untouched: bool = True, x0: Vector | None = None, b: Vector | None = None, c1: float = 2.0
) -> tuple[Problem, Vector]:
    """Build Example 4.4 in the m variables w = Ax and one more variable, as notebook 7 derives.

    Identify x with the polynomial p(t) = Σ xⱼtʲ. Then xᵀQx = ∫₀¹ p(t)² dt/t and cᵀx = 2·p′(1). A polynomial
    is stored as one vector. All entries but the last are its values at the Gauss–Legendre nodes, weighted so
    that the dot product of two such vectors is that integral. The last entry is its derivative at 1.

    In an orthonormal basis of the null space of A, the remaining coordinates u contribute ½‖u − u*‖² − ½‖u*‖²
    to the objective. Newton's method moves u straight towards u*, so a single variable can stand for all of
    u.

    Args:
        m: The number of constraints.
        untouched: Whether the objective includes the constant −½‖u*‖², which no constraint affects. With it,
            the objective has the same values as the paper's.
        x0: A starting point in the paper's variables. The default has every slack equal to 1.
        b: The right-hand sides, in place of the paper's bᵢ = i².
        c1: The first entry of c, which is cⱼ = c1·j.

    Returns:
        The transformed problem, and the starting point in its variables.
    """
    require_memory(f"Example 4.4 with m = {m}", 16.0 * m * m)
    t, weights = roots_sh_legendre(2 * m + 1)
    root_weights, i = np.sqrt(weights / t), np.arange(1.0, m + 1)
    powers = np.column_stack([root_weights * t ** i[:, None], i])
    null = _arnoldi_basis(np.append(root_weights * t * (1 - t**m), -m), t)
    remainders = powers - (powers[:, :-1] @ null[:, :-1].T) @ null

    b = i * i if b is None else b
    first_half, second_half = np.split(np.tile(b + 1, 2) / 2 if x0 is None else x0, 2)
    w0 = first_half + second_half
    # The weighted values of x0's polynomial at the nodes.
    values = first_half @ powers[:, :-1] + second_half @ powers[:, :-1] * t**m
    u0 = null[:, :-1] @ values
    best_u = -c1 * null[:, -1]
    best_u_norm = np.linalg.norm(best_u) if untouched else 0.0

    Q = block_diag(remainders[:, :-1] @ remainders[:, :-1].T, 1)
    c = np.append(c1 * remainders[:, -1], -best_u_norm)
    problem = Problem(Q, c, sp.eye_array(m, m + 1), b, name=f"Example 4.4, m = {m}, transformed")
    return problem, np.append(w0, best_u_norm + np.linalg.norm(u0 - best_u))


def _arnoldi_basis(first: Vector, t: Vector) -> Matrix:
    """Return an orthonormal basis of `first` times the polynomials of degree below m, by Arnoldi's process.

    `first` vanishes at t = 1, and so every polynomial in the basis does.
    """
    basis, new = np.empty((len(t) // 2, len(first))), first
    for k in range(len(basis)):
        for _ in range(2):  # orthogonalise twice, since one pass leaves rounding errors that grow
            new = new - (basis[:k, :-1] @ new[:-1]) @ basis[:k]
        basis[k] = new / np.linalg.norm(new[:-1])
        new = basis[k] * np.append(t, 1)  # if p(1) = 0, then t·p has the same derivative at 1 as p
    return basis
