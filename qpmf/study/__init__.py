"""The experiments, tables and figures that the notebooks use. The solver imports nothing from here.

Running an experiment
    cases.py       `Case`, a named problem with its options; our starting point; Example 4.4 in good variables
    runs.py        `run_rules`: runs step rules on cases, and returns a row for each run
    race.py        the same for arbitrary problems and rules, which may have equalities or fail (`make race`)

The paper's tables
    printed.py     the figures that the paper prints
    tables.py      measures our own, puts the two side by side, and says whether they agree
    readings.py    MF against LS under other settings than those we had to assume (`make readings`)

Further experiments
    refutation.py  searches for a counterexample to a proposed bound on θ (notebook 12)
    nonlinear.py   the method for objectives that are not quadratic (notebook 11)
    benchmark.py   times qpmf and other solvers, and checks their answers (notebook 10)

The notebooks' input and output
    parameters.py  the types of their parameters
    plots.py       the style of the figures, and the figures that several notebooks draw
    output.py      shows and saves tables and figures, and checks what the text claims
    notebooks.py   finds a notebook, and runs it through papermill
    reproduce.py   `qpmf reproduce`: runs them all at full size, and saves or checks the results
"""
