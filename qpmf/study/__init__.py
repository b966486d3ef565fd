"""The experiments, tables and figures that the notebooks use. The solver imports nothing from here.

Running an experiment
    cases.py            `Case`: a named problem, with its options
    runs.py             `run_rules`: runs step rules on cases, and returns a row for each run
    one_page.py         times `paper.iterates`, and checks its answer
    race.py             `run_rules` for arbitrary problems, whose equalities elimination.py removes

Every notebook's input and output
    parameters.py       converts and checks its parameters
    output.py, tex.py   show and save tables and figures, and check what the text claims
    style.py, plots.py  the style of the figures, and the figures that several notebooks draw

The paper's tables (notebooks 4, 6 and 7)
    printed.py          holds the figures that the paper prints
    tables.py           measures our own
    report.py           puts the two side by side, and says whether they agree
    sensitivity.py      varies the settings that we had to assume, a few at a time
    readings/           varies all of those settings at once (`make readings`)
    polynomials.py      Example 4.4, in variables in which double precision can solve it
    precise.py          Example 4.4 as printed, in high precision

Testing a reader's own majorant (notebook 12)
    bench.py            the test bench: the steps of that notebook. It has nothing to do with benchmark/
    refutation.py       tests whether a function bounds θ, on many instances of `Ray`
    counterexamples.py  finds a step length at which it does not, and simplifies that counterexample

Timing qpmf against other solvers (notebook 10)
    benchmark/          the problems, the solvers and the timing (`make benchmark`)

Other experiments
    explorer.py         the controls of notebook 8
    nonlinear*.py       the method for objectives that are not quadratic (notebook 11)

Running the notebooks
    notebooks.py        runs one through papermill
    reproduce/          runs them all at full size, and compares the results with the stored ones
    record.py           writes results/run.json, and keeps a small run from overwriting the full results
    machine.py          describes the machine that a measurement ran on
"""
