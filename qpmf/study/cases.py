"""`Case`: a named problem, with the options to run it with. Every experiment takes its problems as cases."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qpmf._internal.rule_files import function_name
from qpmf.examples import example
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, as_vector
from qpmf.solver.barrier import require_interior
from qpmf.study.one_page import default_start
from qpmf.study.polynomials import transformed_4_4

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

    def build(self) -> Any:
        """The problem, without its options. In the benchmark of sequences, it is a list of problems."""
        return self.load()[0]

    def __getitem__(self, index: int) -> Any:
        """Kept only for released programs, in which `race.entries` returned pairs of `name` and `load`."""
        return (self.name, self.load)[index]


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

    Example 4.4 is run in the m + 1 variables of `polynomials.py`, but is listed with the paper's 2m.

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


def as_case(given: Any) -> Case:
    """A `Case` for a `Problem`, or for a released program's pair of a name and a loader. A `Case` is kept."""
    if isinstance(given, Problem):
        return problem_case(given)
    return given if isinstance(given, Case) else Case(*given)


def checked_start(problem: Problem, start: Start | None) -> Vector:
    """The point that the reader's function `start` returns, once checked. Without a function, our start."""
    if start is None:
        return default_start(problem)
    returned = start(problem)
    try:
        x0 = as_vector("x0", returned, problem.n, "variable")
        require_interior(problem, x0)
    except ValueError as error:
        raise ValueError(f"start {function_name(start)!r}, at m = {problem.m}: {error}") from None
    return x0


def _load(source: Any, options: Options) -> tuple[Any, Options]:
    return source() if callable(source) else source, dict(options)


def _load_example(name: str, m: int, start: Start | None, safeguarded: bool) -> tuple[Problem, Options]:
    if name == "4.4":
        problem, x0 = transformed_4_4(m, x0=checked_start(example(name, m), start) if start else None)
    elif safeguarded:
        return example(name, m), {}
    else:
        problem = example(name, m)
        x0 = checked_start(problem, start)
    return problem, {"method": "plain", "x0": x0}
