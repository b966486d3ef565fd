"""`make readings`: run the long experiments on every core, and save them in results/."""

import sys
from pathlib import Path

from qpmf.study.readings.experiments import run_all
from qpmf.study.record import Overwritable, require_writable_folders
from qpmf.study.runs import process_pool

if __name__ == "__main__":
    try:
        require_writable_folders(Path())
        with process_pool() as workers:
            run_all(workers, Overwritable("."))
    except OSError as error:
        sys.exit(error.strerror)
    except KeyboardInterrupt:
        sys.exit("Interrupted. Finished files are kept.")
    print("Wrote readings.csv, readings_closest.csv and shortest_wolfe.csv in results/.")
