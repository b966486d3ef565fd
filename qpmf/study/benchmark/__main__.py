"""`make benchmark`: run the benchmark notebook at full size, with its progress in the terminal."""

import sys

from qpmf.study.notebooks import FOLDER, NotebookError, execute

if __name__ == "__main__":
    folders, test_sets = [*sys.argv[1:], "", ""][:2]
    full = {"families": "all", "largest": 150_000, "solvers": "all", "time_limit": 60}
    places = {"folders": folders, "test_sets": test_sets, "out": ".", "overwrite": True}
    try:
        execute(FOLDER / "10_benchmark.ipynb", full | places, stderr_file=sys.stderr)
    except NotebookError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run it again to resume.")
    print("Wrote results/benchmark* and figures/benchmark*.")
