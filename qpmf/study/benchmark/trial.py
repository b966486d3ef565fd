"""One solver on one problem: time it, and judge its answer with the clock stopped."""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from itertools import islice
from statistics import median
from time import perf_counter, process_time
from typing import Any

import cloudpickle
import numpy as np

from qpmf.examples import example
from qpmf.problem import Problem
from qpmf.study.benchmark.judge import is_accurate
from qpmf.study.benchmark.solvers import Adapter, Answer
from qpmf.study.cases import Case

Row = dict[str, Any]
LONG_RUN = 3.0  # seconds: a run this long is measured once
BUILD_TIME = 120.0  # seconds allowed for reading or generating a problem


def trial(
    case: Case,
    adapter: Adapter,
    atol: float,
    rtol: float,
    report: Callable[[Row], None] | None = None,
    first: int = 0,
) -> Row:
    """Run a solver on each form of the data that its adapter offers, and return the best result.

    Args:
        case: The problem, or a sequence of problems.
        adapter: The solver.
        atol: The absolute tolerance.
        rtol: The relative tolerance.
        report: If given, this is a timing run, which warms up and takes medians. Before each solve it is
            called with the best result so far and the number of the form, in case that solve never ends.
        first: The number of the first form to try.
    """
    best: Row = {"outcome": "time limit"}
    memory = _peak_memory()
    try:
        built = case.build()
        is_sequence = isinstance(built, list)
        problems = built[1:] if is_sequence else [built]
        best["n"] = problems[0].n
        for warm_up in adapter(example("4.3", 3), atol, rtol) if report and not is_sequence else ():
            warm_up()
        for form, attempt in islice(enumerate(adapter(built, atol, rtol)), first, None):
            times: list[float] = []
            processor = 0.0
            while not times or (report and times[0] < LONG_RUN and (len(times) < 4 or sum(times) < 0.2)):
                if report:
                    report(best | {"form": form})
                if is_sequence and times:  # start afresh from its first problem
                    attempt = next(islice(adapter(built, atol, rtol), form, None))
                started, used = perf_counter(), process_time()
                result: Any = attempt()
                times.append(perf_counter() - started)
                processor += process_time() - used
            answers = result if is_sequence else [result]
            row = {
                "n": problems[0].n,
                "seconds": median(times[1:] or times) / len(answers),
                "cores": processor / sum(times),
                "megabytes": _peak_memory() - memory,
                "iterations": sum(answer.iterations for answer in answers),
                "outcome": _outcome(problems, answers, atol, rtol),
            }
            best = _better(row, best)
    except Exception as error:
        return best if best["outcome"] == "solved" else best | {"outcome": f"error: {type(error).__name__}"}
    return best


def isolated_trial(case: Case, adapter: Adapter, atol: float, rtol: float, time_limit: float) -> Row:
    """A timing run in a fresh process, which may crash, and is killed if one solve outlasts the limit.

    If one form of the data crashes or runs out of time, the remaining forms are still tried.
    """
    row = best = _in_a_process((case, adapter, atol, rtol, 0), time_limit)
    while "form" in row:
        row = _in_a_process((case, adapter, atol, rtol, row.pop("form") + 1), time_limit)
        best = _better(best, row)
    return best


def _in_a_process(job: tuple[Any, ...], time_limit: float) -> Row:
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload([__name__])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(cloudpickle.dumps(job), sender))
    process.start()
    sender.close()
    row, finished, timeout = {"outcome": "time limit"}, False, BUILD_TIME
    try:
        while not finished and receiver.poll(timeout):
            (row, finished), timeout = receiver.recv(), time_limit
    except EOFError:
        row = row if row["outcome"] == "solved" else row | {"outcome": "crashed"}
    finally:
        process.kill()
        process.join()
        receiver.close()
    return row


def _child(job: bytes, sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interruption is the parent's to handle, not a crash
    case, adapter, atol, rtol, first = cloudpickle.loads(job)  # which can carry a notebook's function
    sender.send((trial(case, adapter, atol, rtol, lambda row: sender.send((row, False)), first), True))


def _better(row: Row, other: Row) -> Row:
    return min(row, other, key=lambda r: (r["outcome"] != "solved", r.get("seconds", np.inf)))


def _outcome(problems: list[Problem], answers: list[Answer], atol: float, rtol: float) -> str:
    if not all(answer.solved for answer in answers):
        return "gave up"
    accurate = (is_accurate(*pair, atol, rtol) for pair in zip(problems, answers, strict=True))
    return "solved" if all(accurate) else "inaccurate"


def _peak_memory() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
