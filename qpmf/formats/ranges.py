"""Convert two-sided constraints, as in MPS, LP and Maros–Mészáros files, to the form of `Problem`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector


def split_rows(C: Matrix, low: Vector, up: Vector, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Return the keyword arguments of `Problem` that express low ≤ C x ≤ up.

    Rows with equal limits become equalities. A holds first the rows with a finite upper limit, negated, and
    then those with a finite lower limit. A row with both appears twice, as "NAME (upper)" and "NAME (lower)".
    """
    C = sp.csr_array(C)
    equal = np.isclose(low, up, rtol=1e-14, atol=0)
    has_upper, has_lower = ~equal & (up < np.inf), ~equal & (low > -np.inf)
    arguments = {
        "A": sp.vstack([-C[has_upper], C[has_lower]], format="csr"),
        "b": np.concatenate([-up[has_upper], low[has_lower]]),
        "A_eq": C[equal],
        "b_eq": up[equal],
    }
    if names is not None:
        sides = ((has_upper, " (upper)"), (has_lower, " (lower)"))
        both = has_upper & has_lower
        arguments["row_names"] = [
            names[i] + suffix * int(both[i]) for rows, suffix in sides for i in rows.nonzero()[0].tolist()
        ]
        arguments["eq_names"] = [names[i] for i in equal.nonzero()[0].tolist()]
    return arguments
