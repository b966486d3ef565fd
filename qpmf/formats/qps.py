"""QPS and MPS files, read by HiGHS."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.formats.contents import text
from qpmf.formats.ranges import split_rows
from qpmf.formats.tidy import original_name, tidy
from qpmf.problem import Problem


def read_qps(data: bytes) -> Problem:
    file = tidy(text(data))
    model = _read_with_highs("\n".join(file.lines))
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if not n:
        raise ValueError("the file has no variables")

    def matrix(M: Any, rows: int) -> sp.csc_array:
        return sp.csc_array((file.restore(M.value_), M.index_, M.start_), shape=(rows, n))

    lower = matrix(hessian, n) if hessian.dim_ else sp.csc_array((n, n))
    low, up, names = np.array(lp.row_lower_), np.array(lp.row_upper_), list(map(original_name, lp.row_names_))
    problem = Problem(
        lower + sp.tril(lower, -1).T,
        file.restore(lp.col_cost_),
        **split_rows(matrix(lp.a_matrix_, lp.num_row_), low, up, names),
        lb=lp.col_lower_,
        ub=lp.col_upper_,
        constant=lp.offset_,
        name=file.name,
        maximize=lp.sense_.name == "kMaximize",
        variable_names=list(map(original_name, lp.col_names_)),
    )
    problem.source = "QPS" if hessian.dim_ else "MPS"
    return problem


def _read_with_highs(content: str) -> Any:
    """HiGHS tells what it ignored only in its log, and reports success. So any complaint is an error."""
    import highspy

    highs, log = highspy.Highs(), []
    highs.setOptionValue("log_to_console", False)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with TemporaryDirectory() as folder:
        path = Path(folder, "problem.mps")
        path.write_text(content + "\n")
        highs.setOptionValue("log_file", os.devnull)  # with nowhere to log to, HiGHS calls no callback
        status = highs.readModel(str(path))
    complaints = [line.split(":", 1)[1] for line in log if line.startswith(("WARNING:", "ERROR:"))]
    if complaints or status != highspy.HighsStatus.kOk:
        complaint = re.sub(
            r"@[\w%.~-]+", lambda name: original_name(name[0]), (complaints or ["it is malformed"])[0]
        )
        raise ValueError(f"the file cannot be read whole: {complaint.strip().removesuffix(': ignored')}")
    return highs.getModel()
