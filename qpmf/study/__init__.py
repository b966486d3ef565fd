"""The replication and the benchmark: what the notebooks call. The solver imports nothing from here.

Every notebook
    parameters.py       coerces and checks its parameters
    runs.py             runs step rules on problems, and collects what happened
    one_page.py         runs `paper.iterates` on a Problem, and judges its answer
    output.py, tex.py   show and save tables and figures, and guard what the prose claims
    style.py, plots.py  the look of the figures, and those that several notebooks draw

The paper's tables (notebooks 4, 6 and 7)
    printed.py          holds the paper's own figures
    tables.py           measures ours
    report.py           sets the two side by side, with a verdict
    sensitivity.py      varies the settings that we had to assume
    readings/           samples the whole space of those settings (`make readings`)
    polynomials.py      Example 4.4 in variables that double precision can hold
    precise.py          and in as many digits as it takes

A reader's own bound (notebook 12)
    bench.py            the notebook's steps
    refutation.py       tries a bound on many Rays
    counterexamples.py  finds where it fails on one, and makes that small
    race.py             races rules on any problems, after elimination.py has removed their equalities

Other experiments
    explorer.py         the controls of notebook 8
    benchmark/          qpmf against other solvers (notebook 10)
    nonlinear*.py       the method beyond quadratics (notebook 11)

Running the notebooks
    notebooks.py        runs one through papermill
    reproduce/          runs them all at full size, and compares the results with stored ones
    record.py           results/run.json, which keeps a small run from overwriting the full results
    machine.py          what a measurement ran on
"""
