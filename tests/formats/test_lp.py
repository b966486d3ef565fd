"""LP files give the problem that they state, or an error that names the line."""

import re
import tracemalloc

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from bakery import BAKERY, data_of
from hypothesis import given, settings
from hypothesis import strategies as st

from qpmf.formats import lp as lp_format
from qpmf.formats.common import split_rows
from qpmf.formats.lp import SECTION_OF
from qpmf.problem.arrays import dense

LP = """\\* Café *\\
Minimize
 cost: - 3 bun - 8 pie + 0 tärt + [ 2 bun ^ 2 + 2 bun * pie + 4 pie ^ 2 ] / 2 + 20
Subject To
 oven: bun + bun <= 10
 flour: bun + pie >= 3
 warm: 2 bun >= 1
 mix: pie - tärt = 0
Bounds
 bun <= 4
 pie free
 -inf <= tärt
End
"""


def read_lp(text):
    return lp_format.read_lp(text, notes={})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(
    "text", [LP, LP.upper(), LP.replace("\n", "\r\n"), LP.replace("\n", "\r")], ids=range(4)
)
def test_every_saving_of_an_lp_file_gives_the_same_problem(read, text, encoding):
    problem = read(text.encode(encoding))
    assert data_of(problem) == BAKERY and (problem.constant, problem.variable_names[2].lower()) == (
        20,
        "tärt",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End", "General\n pie\nEnd", "integer.*'pie'"),
        ("End", "SOS\n s: S1:: bun:1\nEnd", "line 13: SOS sections"),
        ("End", "End\nbun", "line 14: there is more after 'End'"),
        ("Bounds", "Maximize\n bun\nBounds", "line 9: there is a second objective"),
        ("Minimize\n cost", "min", "line 2: 'min:' opens lp_solve's"),
        ("+ 20", "+ 20\n bin", "line 4: 'bin' could be a heading or a variable"),
        ("/ 2", "/ 4", "line 3: expected 2 after '/'"),
        ("2 bun >= 1", "2 bun >= pie", "line 7: expected a number"),
        ("2 bun >= 1", "2 bun >= 1 pie", "line 7: expected a new line"),
        ("2 bun >= 1", "2 bun pie >= 1", "line 7: expected [+], - or a comparison after 'bun'"),
        ("2 bun >= 1", "2 bun", "line 8: expected .* on line 7, but found 'mix'"),
        ("2 bun >= 1", "1e999 bun >= 1", "line 7: 1e999 is too large"),
        ("2 bun >= 1", "2 bun >= 1e30", "line 7: no point can meet"),
        ("2 bun >= 1", "0 <= bun >= 1", "line 7: two comparisons"),
        ("2 bun >= 1", "pie = 1 -> bun >= 1", "line 7: indicator"),
        ("bun <= 4", "bun-pie <= 4", "line 10: expected a comparison"),
        ("2 bun >= 1", "[ bun ^ 2 ] <= 1", "quadratic constraints"),
        ("End", "", "line 12: the file is truncated"),
    ],
)
def test_what_an_lp_file_would_lose_is_refused(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(LP.replace(old, new))


@pytest.mark.parametrize(
    "name", ["x[0]", "flow[a,b]", "x[-1][2.5]", "y[(1,'a')]_up", "z[[1],2]", "end[New York]", "in[é:1]"]
)
@pytest.mark.parametrize("space", ["", " "])
def test_lp_names_may_have_indices(read, name, space):
    text = f"Minimize\n cost[1]: 3_{name}_+_[_2_{name}_^_2_+_2_{name}_*_w_+_4_w_^_2_]_/_2\n"
    text += f"Subject To\n need[a,1]: 1e+1_{name}_-_w_>=_3\nBounds\n -1_<=_{name}_<=_5\nEnd\n"
    problem = read(name.join(part.replace("_", space) for part in text.split(name)))
    assert (problem.variable_names, problem.row_names) == ((name, "w"), ("need[a,1]",))
    assert dense(problem.Q).tolist() == [[2, 1], [1, 4]] and dense(problem.A).tolist() == [[10, -1]]
    assert [*problem.c, *problem.lb, *problem.ub] == [3, 0, -1, 0, 5, np.inf]


def test_an_lp_error_quotes_an_indexed_name_as_written(read):
    with pytest.raises(ValueError, match=r"'x\[0\]' is one"):
        read("Minimize\n x[0]\nSubject To\n x[0] >= 1\nGenerals\n x[0]\nEnd\n")


def with_rows(rows, objective="x + y", bounds=""):
    return read_lp(f"Minimize\n obj: {objective}\nSubject To\n {rows}\nBounds\n {bounds}\nEnd")


@pytest.mark.parametrize(
    ("row", "A", "b"),
    [
        ("4 <= x + 2 y <= 6", [[-1, -2], [1, 2]], [-6, 4]),
        ("6 >= x + 1 >= -inf", [[-1, 0]], [-5]),
        ("-4 <= -2 x <= +1e30", [[-2, 0]], [-4]),
        ("6.1e-17 x + 2e15 y >= 1", [[6.1e-17, 2e15]], [1]),
        ("2x-y>1", [[2, -1]], [1]),
        ("2 * x + - y\n + 3\n =>\n 1", [[2, -1]], [-2]),
        ("0 >= 1", [[0, 0]], [1]),
        (">= 1", [[0, 0]], [1]),
    ],
)
def test_the_forms_of_a_row(row, A, b):
    problem = with_rows(f"first-row: {row}")
    assert (dense(problem.A).tolist(), problem.b.tolist()) == (A, b)
    assert problem.row_names[0].startswith("first-row")


@pytest.mark.parametrize("word", [word for word in SECTION_OF if not re.search("[ -]", word)])
def test_a_variable_or_a_row_may_have_the_name_of_a_heading(word):
    rows = f"{word} + x >= 4\n {word}: x + 2\n {word} >= 5\n {word} >= 1"
    problem = with_rows(rows, f"x +\n {word}", f"{word} free\n {word} <= 3")
    assert (problem.variable_names, problem.row_names) == (("x", word), ("R0", word, "R2"))
    assert dense(problem.A).tolist() == [[1, 1], [1, 2], [0, 1]]
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([0, -np.inf], [np.inf, 3])
    with pytest.raises(ValueError, match=f"{word!r} is one"):
        with_rows(rows, word, f"\nGeneral\n {word}")


@pytest.mark.parametrize("name", ["north-east", "unit-1", "2nd", "1_a", "2024-01", "x-ray"])
def test_a_name_that_looks_like_arithmetic_is_known_by_its_bounds_or_its_writer(name):
    text = f"Minimize\n x + {name}\nSubject To\n x - {name} >= 1\n"
    for whole in (f"{text}Bounds\n {name} <= 3\nEnd", f"\\ LP format - for model browsing.\n{text}End"):
        problem = read_lp(whole)
        assert (problem.variable_names, dense(problem.A).tolist()) == (("x", name), [[1, -1]])


def test_a_name_with_a_leading_digit_is_known_by_its_coefficient():
    assert with_rows("x + 2nd >= 1", "x + 3 2nd").variable_names == ("x", "2nd")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("objective", "row"), [("x + y", "x-y >= 1"), ("2x + 3y", "x-y >= 1"), ("x-y", "x-y >= 1")]
)
def test_a_difference_typed_without_spaces_stays_one(objective, row):
    assert dense(with_rows(row, objective).A).tolist() == [[1, -1]]


def generated_by_highs(seed, path):
    """Write a model with every kind of row and bound, and return the model that HiGHS reads back."""
    random, highs = np.random.default_rng(seed), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    n, m = random.integers(1, 40), random.integers(1, 20)

    def limits():
        low, up = np.sort(random.normal(size=2) * 10 ** random.uniform(-3, 6))
        return [(low, up), (low, low), (low, np.inf), (-np.inf, up), (0, np.inf)][random.integers(5)]

    for _ in range(n):
        highs.addCol(random.normal(), *(limits() if random.random() < 0.8 else (-np.inf, np.inf)), 0, [], [])
    for _ in range(m):
        columns = np.flatnonzero(random.random(n) < 0.4)
        highs.addRow(*limits(), len(columns), columns, random.lognormal(0, 3, len(columns)))
    root, sense = random.normal(size=(2, n)) * (random.random(n) < 0.5), random.choice([-1, 1])
    lower = sp.csc_array(np.tril(sense * root.T @ root))
    highs.passHessian(n, lower.nnz, 1, lower.indptr, lower.indices, lower.data)
    highs.changeObjectiveSense(highspy.ObjSense(sense))
    highs.changeObjectiveOffset(random.normal())
    highs.writeModel(str(path))
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs.getModel()


@pytest.mark.parametrize("seed", range(40))
def test_a_generated_file_is_read_as_highs_reads_it(tmp_path, seed):
    model = generated_by_highs(seed, tmp_path / "model.lp")
    ours, lp, hessian = read_lp((tmp_path / "model.lp").read_text()), model.lp_, model.hessian_
    n, sense = lp.num_col_, int(lp.sense_)
    C = sp.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, n))
    lower = sp.csc_array((hessian.value_, hessian.index_, hessian.start_) if hessian.dim_ else (n, n), (n, n))
    theirs = split_rows(C.tocsr(), np.array(lp.row_lower_), np.array(lp.row_upper_))
    theirs |= {"Q": sense * (lower + sp.tril(lower, -1).T), "c": sense * np.array(lp.col_cost_)}
    theirs |= {"lb": np.array(lp.col_lower_), "ub": np.array(lp.col_upper_)}
    assert ours.variable_names == tuple(lp.col_names_) and ours.constant == sense * lp.offset_
    assert data_of(ours) == {name: dense(array).tolist() for name, array in theirs.items()}


PIECES = [
    *"+-*^/[]:<>=\\.\n\n e2",
    "st",
    "End",
    "free",
    "inf",
    "1e999",
    "bun",
    "Bounds",
    "x[",
    "a-b",
    "٣",
    "\0",
]


@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(20, len(LP)), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4))
def test_a_damaged_file_is_read_or_refused_with_its_line(edits):
    text = LP
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    try:
        problem = read_lp(text)
    except ValueError as error:
        line = re.match(r"line (\d+): ", str(error))
        assert 0 < int(line[1]) <= text.count("\n") + 1 if line else "not convex" in str(error)
    else:
        assert all(name in text for name in problem.variable_names)


def test_memory_grows_in_step_with_the_file():
    def peak(rows):
        text = "\n".join(f" r{i}: 1.5 x{i} - 2.25 x{i + 1} >= 1" for i in range(rows))
        tracemalloc.start()
        with_rows(text)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / len(text)

    assert peak(8000) < 1.5 * peak(1000) < 60


def test_a_heading_may_share_its_line():
    problem = read_lp("max gain: x - st\nst cap: x <= 4\nbounds st\n <= 3\n st\n >= 1\nend")
    assert (problem.row_names, problem.lb.tolist(), problem.ub.tolist()) == (("cap",), [0, 1], [np.inf, 3])


def test_an_accent_may_be_stored_apart_from_its_letter():
    assert data_of(read_lp(LP.replace("ä", "a\u0308", 1))) == BAKERY


@settings(max_examples=200)
@given(
    terms=st.lists(
        st.tuples(
            st.sampled_from(["+", "-", "+ ", "- ", "- + "]),
            st.sampled_from(["", "2 ", "2. ", ".5 ", "1e-3 ", "3E+2 ", "1e100 ", "4 * "]),
            st.sampled_from(["x", "y", "e1", "flow[a + b + c + d]", "inf", "x.1"]),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_a_sum_on_one_line_is_read_as_its_terms_are_on_separate_lines(terms):
    def read(separator):
        total = separator.join(map("".join, terms))
        problem = read_lp(f"min\n cost: + 1 z {total} + 7\nst\n row: + 1 z {total} >= 1\nend\n")
        return problem.variable_names, problem.c.tolist(), dense(problem.A).tolist(), problem.constant

    assert read(" ") == read("\n ")


@pytest.mark.parametrize(
    "line", ["r: x >= - 1 y + 2 z + w <= 3", "r: x + y + 1e999 z + w >= 1", "Bounds\n - 1 x + y + z <= 2"]
)
def test_a_sum_in_the_wrong_place_or_with_an_overflow_is_refused(line):
    with pytest.raises(ValueError, match="line"):
        read_lp(f"min\n x\nst\n {line}\nend\n")
