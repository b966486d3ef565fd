"""The harness judges answers itself, and outlives the solvers."""

import os
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest

import qpmf

pytest.importorskip("piqp")

from qpmf.study.benchmark import report
from qpmf.study.benchmark.cases import FAMILIES, generated, in_folder
from qpmf.study.benchmark.followers import FOLLOWERS
from qpmf.study.benchmark.harness import benchmark, rules_as_solvers
from qpmf.study.benchmark.judge import is_accurate
from qpmf.study.benchmark.solvers import SOLVERS, Answer
from qpmf.study.benchmark.trial import trial
from qpmf.study.cases import problem_case

# An inequality, an equality, a lower and an upper bound are all active, so a wrong sign cannot pass.
MIXED = {
    "A": [1, 0, 0, 0],
    "b": 2,
    "A_eq": [0, 1, 0, 0],
    "b_eq": 3,
    "lb": [-9, -9, 1, -9],
    "ub": [9, 9, 9, -1],
}
CASE = problem_case(qpmf.Problem(np.eye(4), np.zeros(4), **MIXED), "mixed", group="mine")


@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_is_translated_faithfully(name):
    assert trial(CASE, SOLVERS[name], 1e-6, 0)["outcome"] == "solved"


@pytest.mark.parametrize("case", generated(FAMILIES, 20), ids=lambda case: case.group)
def test_qpmf_and_piqp_agree_on_each_family(case):
    problem = case.build()
    ours, theirs = (next(SOLVERS[name](problem, 1e-9, 1e-9))() for name in ("qpmf", "PIQP"))
    assert problem.objective(ours.x) == pytest.approx(problem.objective(theirs.x), rel=1e-6)


def test_lies_crashes_and_hangs_are_failures_and_a_run_resumes(tmp_path):
    def misbehaving(act):
        def adapter(problem, atol, rtol):
            if problem.n == 4:  # not in the warm-up
                yield act

        return adapter

    solvers = {
        "liar": misbehaving(lambda: Answer(True, 1, np.ones(4), np.ones(1), np.ones(1), np.ones(4))),
        "crasher": misbehaving(lambda: os._exit(1)),
        "sleeper": misbehaving(lambda: time.sleep(600)),
        "raiser": misbehaving(lambda: 1 / 0),
    }
    run = partial(benchmark, [CASE], time_limit=3, journal=tmp_path / "journal")
    failures = ["inaccurate", "crashed", "time limit", "error: ZeroDivisionError"]
    assert run(solvers)["outcome"].tolist() == failures
    # These would all succeed, were they run again.
    assert run(dict.fromkeys([*solvers, "new"], SOLVERS["qpmf"]))["outcome"].tolist() == [*failures, "solved"]


def test_a_failure_is_charged_the_time_limit():
    runs = pd.DataFrame({"outcome": ["solved", "gave up"], "seconds": [0.0, 0.0]})
    (row,) = report.summary(runs.assign(solver="x", time_limit=30, cores=1)).itertuples()
    assert (row.solved, row.of, row.shifted_mean_seconds) == (1, 2, pytest.approx(10))  # √(10·40) − 10


def test_a_sweep_of_a_folder_runs_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    qpmf.save(CASE.build(), tmp_path / "mixed.npz")
    solvers = rules_as_solvers({"sharp": "sharp", "mine": lambda ray: min(0.5, ray.limit / 2)})
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        runs = benchmark(in_folder(tmp_path), solvers, executor=client.get_executor())
    assert runs["outcome"].tolist() == ["solved"] * 2 and runs["seconds"].isna().all()
    assert runs["iterations"][0] < runs["iterations"][1]


@pytest.mark.parametrize("name", FOLLOWERS)
def test_each_solver_follows_a_sequence_in_which_every_vector_changes(name):
    def build():
        moved = ({key: np.add(MIXED[key], t / 9) for key in ("b", "b_eq", "lb", "ub")} for t in range(3))
        return [
            qpmf.Problem(np.eye(4), np.full(4, t / 9), **MIXED | limits) for t, limits in enumerate(moved)
        ]

    assert trial(problem_case(build), FOLLOWERS[name], 1e-6, 0)["outcome"] == "solved"


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="needs extended precision")
def test_a_gap_that_only_rounds_to_zero_does_not_pass():
    problem = qpmf.Problem(None, [1, 1], lb=[2.0**40, 0])
    exact, off = (Answer(True, 1, [2.0**40, x], [], [], [-1, -1]) for x in (0, 1e-5))
    assert 2.0**40 + 1e-5 == 2.0**40
    assert is_accurate(problem, exact, 1e-6, 0) and not is_accurate(problem, off, 1e-6, 0)
