"""An interrupted sweep leaves no solves in its executor's queue."""

from concurrent.futures import Executor, Future

import pytest

import qpmf
from qpmf.study.benchmark.cases import generated
from qpmf.study.benchmark.harness import benchmark, rules_as_solvers
from qpmf.study.runs import run_rules

RULES = ["MF", "LS", "sharp"]


class InterruptedFuture(Future):
    def result(self, timeout=None):
        raise KeyboardInterrupt


class BusyExecutor(Executor):
    """It never gets to its queue, and the user interrupts whoever waits for a result."""

    def __init__(self):
        self.queue = []

    def submit(self, function, *arguments):
        self.queue.append(InterruptedFuture())
        return self.queue[-1]


def test_an_interrupted_comparison_cancels_its_solves():
    executor = BusyExecutor()
    with pytest.raises(KeyboardInterrupt):
        run_rules([qpmf.example("4.3", 2)], RULES, executor)
    assert [future.cancelled() for future in executor.queue] == [True] * 3


def test_an_interruption_while_the_problems_are_built_leaves_nothing_queued():
    def problems():
        yield qpmf.example("4.3", 2)
        raise KeyboardInterrupt

    executor = BusyExecutor()
    with pytest.raises(KeyboardInterrupt):
        run_rules(problems(), RULES, executor)
    assert not executor.queue


def test_an_interrupted_benchmark_cancels_its_trials():
    executor = BusyExecutor()
    with pytest.raises(KeyboardInterrupt):
        benchmark(generated(["portfolio"], 20), rules_as_solvers(RULES), executor=executor)
    assert [future.cancelled() for future in executor.queue] == [True] * 3
