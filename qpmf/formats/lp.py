"""LP files, read by HiGHS."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.formats.ranges import split_rows
from qpmf.problem import Problem
from qpmf.problem.matrices import Matrix

LP_OPENING = re.compile(r"(?i)(?:\s*+\\.*+)*+\s*+(min|max)(imi[sz]e|imum)?\b")  # after any comments
# To HiGHS a square bracket opens the quadratic terms, so a name such as flow[a,b] goes in disguise.
_LETTER, _INDEX = r"[^\s\\:+\-*^<>=/\[\]]", r"\[(?:[^\n\[\]*^]|\[[^\n\[\]*^]*+\])*+\]"
INDEXED_NAME = re.compile(rf"(?<!{_LETTER})([\d.]*+(?:[eE][+-]?\d+)?+)({_LETTER}++(?:{_INDEX}{_LETTER}*+)++)")
DISGUISE = re.compile(r"@@([0-9a-f]+)@@")


def read_lp(text: str) -> Problem:
    model = _read_with_highs(INDEXED_NAME.sub(lambda name: f"{name[1]}@@{name[2].encode().hex()}@@", text))
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    columns, rows = ([*map(_undisguised, names)] for names in (lp.col_names_, lp.row_names_))
    if not n:
        raise ValueError("the file has no variables")
    for name, kind in zip(columns, lp.integrality_, strict=False):
        if kind.name != "kContinuous":
            raise ValueError(f"integer and semi-continuous variables are not supported, and {name!r} is one")
    lower = _matrix(hessian, n, n) if hessian.dim_ else sp.csc_array((n, n))
    limits = np.array(lp.row_lower_), np.array(lp.row_upper_)
    problem = Problem(
        lower + sp.tril(lower, -1).T,
        lp.col_cost_,
        **split_rows(_matrix(lp.a_matrix_, lp.num_row_, n), *limits, rows or None),
        lb=lp.col_lower_,
        ub=lp.col_upper_,
        constant=lp.offset_,
        maximize=lp.sense_.name == "kMaximize",
        variable_names=columns,
    )
    problem.source = "LP"
    return problem


def _undisguised(words: str) -> str:
    return DISGUISE.sub(lambda name: bytes.fromhex(name[1]).decode(), words)


def _matrix(M: Any, m: int, n: int) -> Matrix:
    return sp.csc_array((M.value_, M.index_, M.start_), shape=(m, n), dtype=float)


def _read_with_highs(content: str) -> Any:
    """HiGHS tells what it ignored only in its log, and reports success. So a complaint is an error."""
    import highspy

    highs, log = highspy.Highs(), []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)  # the least that it allows
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with TemporaryDirectory() as folder:
        path = Path(folder, "problem.lp")
        path.write_text(content + "\n", encoding="utf-8")
        highs.setOptionValue("log_file", os.devnull)  # with nowhere to log to, HiGHS calls no callback
        status = highs.readModel(str(path))
    complaints = [
        line for line in log if line.startswith(("WARNING:", "ERROR:")) and "are summed" not in line
    ]
    if complaints or status == highspy.HighsStatus.kError:
        complaint = (complaints or [": it is malformed"])[0].split(":", 1)[1]
        place, cause = re.search(r"\.lp:(\d+)", complaint), complaint.strip().splitlines()[0]
        cause = _undisguised(cause).removesuffix(": ignored").replace(str(path), "it")
        raise ValueError(f"the file cannot be read whole: {f'line {place[1]}: ' if place else ''}{cause}")
    return highs.getModel()
