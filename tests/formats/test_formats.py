"""Files in every form give the problem that they state, or a one-line error."""

import bz2
import gzip
import json
import lzma
import re
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from bakery import BAKERY, data_of

import qpmf
from qpmf.formats import common
from qpmf.problem.arrays import dense

QPS = """\
* Café
NAME          BAKERY
ROWS
 N  COST
 G  FLOUR
 L  OVEN
 E  MIX
 N  NOTE
COLUMNS
    BUN       COST               -3.   FLOUR               1.
    BUN       OVEN                2.   NOTE                9.
    PIE       COST               -8.   FLOUR               1.
    PIE       MIX                 1.
    TART      MIX                -1.
RHS
    RHS       FLOUR               3.   OVEN               10.
    RHS       COST               -20   NOTE                5.
RANGES
    RNG       OVEN                9.
BOUNDS
 UP BND       BUN                 4.
 MI BND       PIE
 FR BND       TART
QUADOBJ
    BUN       BUN                 2.
    BUN       PIE                 1.
    PIE       PIE                 4.
ENDATA
"""
RESAVED = {
    "as it is": QPS,
    "free": re.sub(" +", " ", QPS),
    "not indented": re.sub("(?m)^ +", "", QPS),
    "tabs": re.sub(" +", "\t", QPS),
    "CRLF": QPS.replace("\n", "\r\n"),
    "CR": QPS.replace("\n", "\r"),
    "blank lines": QPS.replace("\n", "\n  \n"),
    "no last newline": QPS.strip(),
    "lower case": QPS.lower(),
    "Fortran numbers": QPS.replace("10.", "1D1"),
    "no set names": re.sub(" (RHS|RNG|BND) ", "     ", QPS),
    "spaces in names": QPS.replace("BUN ", "B UN").replace("FLOUR", "FL UR"),
    "QMATRIX": QPS.replace("QUADOBJ", "QMATRIX\n PIE BUN 1"),
    "gzip": gzip.compress(QPS.encode()),
    **{
        code: QPS.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "latin-1")
    },
}


@pytest.mark.parametrize("saving", RESAVED)
def test_every_saving_of_a_qps_file_gives_the_same_problem(read, saving):
    problem = read(RESAVED[saving], "Model.Mps")
    assert data_of(problem) == BAKERY and problem.constant == 20


def test_names_are_kept(read):
    problem = read(QPS.replace("TART", "TÄ%T"))
    assert (problem.name, problem.variable_names, problem.eq_names) == (
        "BAKERY",
        ("BUN", "PIE", "TÄ%T"),
        ("MIX",),
    )
    assert problem.row_names == ("OVEN (upper)", "FLOUR", "OVEN (lower)")


@pytest.mark.parametrize("sense", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE"])
def test_a_maximum_is_reported_in_the_files_sense(read, sense):
    problem = read(f"NAME\n{sense}\nROWS\n N f\nCOLUMNS\n x f 4\nRHS\n B f -1\nQUADOBJ\n x x -2\nENDATA")
    assert qpmf.solve(problem).objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("bound", "limits"),
    [("LO B x -2", (-2, np.inf)), ("FX B x 3", (3, 3)), ("PL B x", (0, np.inf)), ("UP B x 1e30", (0, np.inf)),
     ("UP B x -1\n MI B x", (-np.inf, -1)), ("LO B x -Infinity", (-np.inf, np.inf))],
)  # fmt: skip
def test_bound_types(read, bound, limits):
    problem = read(f"NAME\nROWS\n N f\nCOLUMNS\n x f 1\nBOUNDS\n {bound}\nENDATA")
    assert (problem.lb[0], problem.ub[0]) == limits


def test_no_coefficient_is_too_small_or_too_large_to_keep(read):
    problem = read(
        "NAME\nROWS\n N f\n G r\nCOLUMNS\n x f 1e-30 r -1e-20\n y f -1e21 r 1e16\nQUADOBJ\n x x 1e-15\nENDATA"
    )
    assert (problem.c.tolist(), dense(problem.A).tolist(), problem.Q[0, 0]) == (
        [1e-30, -1e21],
        [[-1e-20, 1e16]],
        1e-15,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA", "", "truncated"),
        ("ENDATA", "ENDATA\nNAME AGAIN", "more after ENDATA"),
        ("10.", "1O.", "line 16: '1O.' is not a number"),
        ("10.", "1,5", "'1,5' is not a number"),
        ("RNG       OVEN", "RNG       OVNE", "'OVNE' is not in ROWS"),
        ("BND       TART", "BND       TRAT", "unknown column 'TRAT'"),
        ("PIE       PIE", "PIE       PEI", "unknown column 'PEI'"),
        ("RHS       COST", "RHS2      COST", "two alternative sets"),
        ("QUADOBJ", "QUADOBJ\n PIE BUN 1", "twice"),
        ("QUADOBJ", "QMATRIX", "not symmetric"),
        ("    TART      MIX", " PIE MIX 5\n    TART      MIX", "'PIE' has duplicate"),
        ("RHS\n", " BUN MIX 5\nRHS\n", "line 15: column 'BUN' comes in two pieces"),
        ("    PIE       MIX", " TART OVEN 1\n    PIE       MIX", "column 'PIE' comes in two pieces"),
        ("BUN                 4.", "BUN                -4.", "negative upper bound"),
        (" MI BND", " BV BND", "integer variables.*'PIE'"),
        ("    TART      MIX", " M 'MARKER' 'INTORG'\n    TART      MIX", "integer variables.*'TART'"),
        ("QUADOBJ", "QCMATRIX OVEN", "quadratic constraints.*OVEN"),
        ("QUADOBJ", "QSECTION OVEN", "quadratic constraints.*OVEN"),
        ("RANGES", "RANGERS", "not a known section"),
    ],
)
def test_what_would_be_misread_is_refused(read, old, new, message):
    with pytest.raises(ValueError, match=rf"model\.qps: .*{message}"):
        read(QPS.replace(old, new))


def mat(tmp_path, **variables):
    scipy.io.savemat(tmp_path / "model.mat", variables, do_compression=True)
    return tmp_path / "model.mat"


def mat_4(tmp_path, **variables):
    scipy.io.savemat(tmp_path / "model.mat", variables, format="4")
    return tmp_path / "model.mat"


def npz(tmp_path, **variables):
    arrays = {name: value.toarray() if sp.issparse(value) else value for name, value in variables.items()}
    np.savez(tmp_path / "model.npz", **arrays)
    return tmp_path / "model.npz"


@pytest.mark.parametrize("saved", [mat, mat_4, npz])
def test_the_four_notations_are_told_apart(tmp_path, saved):
    Q, c, A, b, A_eq, b_eq, lb, ub = (np.array(value, dtype=float) for value in BAKERY.values())
    rest = {"Aeq": sp.csc_matrix(A_eq), "beq": b_eq, "lb": lb, "ub": ub}
    rows, low, up = (
        np.vstack([A[1:], A_eq, np.eye(3)]),
        [3, 1, 0, 0, -1e20, -1e20],
        [1e20, 10, 0, 4, 1e20, 1e20],
    )
    forms = {
        "paper": {"Q": Q, "c": c, "A": A, "b": b, **rest},
        "quadprog.*not used: x0": {"H": Q, "f": c, "A": -A, "b": -b, "x0": c, **rest},
        "qpsolvers": {"P": Q, "q": c, "G": -A, "h": -b, "A": A_eq, "b": b_eq, "lb": lb, "ub": ub},
        "Maros": {"P": sp.csc_matrix(Q), "q": c, "r": 0, "A": sp.csc_matrix(rows), "l": low, "u": up},
    }
    for name, variables in forms.items():
        problem = qpmf.read(saved(tmp_path, **variables))
        assert data_of(problem) == BAKERY and re.search(name, problem.source) and problem.source.isascii()


def test_equalities_that_matlab_would_take_for_inequalities_need_an_empty_g(tmp_path):
    with pytest.raises(ValueError, match="could mean A x = b or A x <= b"):
        qpmf.read(mat(tmp_path, P=1.0, q=1.0, A=1.0, b=2.0))
    assert qpmf.read(mat(tmp_path, P=1.0, q=1.0, A=1.0, b=2.0, G=[])).b_eq.tolist() == [2]


def test_matlabs_empty_and_unsigned_arrays(tmp_path):
    problem = qpmf.read(mat(tmp_path, H=[], f=[-1], A=np.uint8([2]), b=np.uint8([6]), Aeq=[], beq=[], lb=[]))
    assert qpmf.solve(problem).x == pytest.approx([3])


@pytest.mark.parametrize("names", ["H f Q c", "P q A b l", "H f G h", "H f LB", "data"])
def test_an_ambiguous_matlab_file_is_listed(tmp_path, names):
    with pytest.raises(ValueError, match=f"holds {', '.join(names.split())};"):
        qpmf.read(mat(tmp_path, **dict.fromkeys(names.split(), 1.0)))


def test_qpsolvers_archives_are_read_without_unpickling(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "plain.npz", P=np.eye(1), q=[0], G=[[-1]], h=[-2], A=None, b=None, lb=None, ub=None)
    assert qpmf.solve(qpmf.read(tmp_path / "plain.npz")).x == pytest.approx([2])
    np.savez(tmp_path / "trap.npz", P=np.eye(1), q=[0], lb=Trap())
    with pytest.raises(ValueError, match="lb is a pickled object"):
        qpmf.read(tmp_path / "trap.npz")
    assert not (tmp_path / "sprung").exists()


def test_a_problem_is_saved_exactly(tmp_path):
    changes = {"Q": -sp.csr_array(BAKERY["Q"]) / 3, "constant": 0.1, "maximize": True, "eq_names": ["ü\n"]}
    problem = qpmf.Problem(**BAKERY | changes)
    qpmf.save(problem, tmp_path / "problem.npz")
    again = qpmf.read(tmp_path / "problem.npz")
    assert data_of(again) == data_of(problem) and sp.issparse(again.Q) and not sp.issparse(again.A)
    assert (again.constant, again.maximize, again.eq_names, again.name) == (-0.1, True, ("ü\n",), "")


@pytest.mark.parametrize("ub", [4, 0.1])
def test_a_solution_is_saved_exactly(tmp_path, ub):
    solution = qpmf.solve(qpmf.Problem(**BAKERY | {"ub": ub}))
    qpmf.save(solution, tmp_path / "solution.npz")
    np.testing.assert_equal(vars(qpmf.read_solution(tmp_path / "solution.npz")), vars(solution))
    with pytest.raises(ValueError, match="holds a solution, not a problem"):
        qpmf.read(tmp_path / "solution.npz")


def archive(path, header, **arrays):
    np.savez(path, qpmf=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


def test_format_version_1_stays_readable(tmp_path):
    """These files are built from the format's description, so they hold still when the writer changes."""
    names = dict.fromkeys(("variable_names", "row_names", "eq_names"))
    header = {"version": 1, "kind": "problem", "constant": 2.0, "name": "old", "maximize": False, **names}
    Q = {"Q.data": [2.0, 1, 1, 4], "Q.indices": [0, 1, 0, 1], "Q.indptr": [0, 2, 4, 4], "Q.shape": [3, 3]}
    arrays = {name: value for name, value in BAKERY.items() if name != "Q"} | Q
    assert data_of(qpmf.read(archive(tmp_path / "old.npz", header, **arrays))) == BAKERY
    with pytest.raises(ValueError, match="version 2"):
        qpmf.read(archive(tmp_path / "new.npz", header | {"version": 2}, **arrays))

    numbers = dict.fromkeys(("objective", "primal_residual", "dual_residual", "gap", "iterations", "time"), 1)
    header = {
        "version": 1,
        "kind": "solution",
        "status": "stalled",
        "message": "",
        "trace": [[*range(10)]],
        **numbers,
    }
    solution = qpmf.read_solution(
        archive(tmp_path / "answer.npz", header, x=[5.0], z=[], z_eq=[], z_box=[0.0])
    )
    assert (solution.status, solution.x[0], solution.trace[0].alpha, solution.trace[0].step_time) == (
        "stalled",
        5,
        2,
        9,
    )


def test_damaged_files_get_one_line(read, tmp_path):
    qpmf.save(qpmf.Problem(**BAKERY), tmp_path / "whole.npz")
    wholes = [(tmp_path / "whole.npz").read_bytes(), mat(tmp_path, Q=np.eye(9), c=np.ones(9)).read_bytes()]
    wholes += [QPS.encode().strip(), QPS.strip().encode("utf-16"), RESAVED["gzip"]]
    cuts = [whole[:size] for whole in wholes for size in range(0, len(whole), 13)]
    for content in [*cuts, b"\x89PNG\r\n\x1a\n\0\0", b"a,b\n1,2\n", b"MATLAB 7.3 MAT-file"]:
        with pytest.raises(ValueError, match=r"\A[^\n]*model\.qps: [^\n]*\Z"):
            read(content)
    with pytest.raises(FileNotFoundError) as absence:  # the wording is the system's, in its language
        (tmp_path / "absent.qps").stat()
    with pytest.raises(ValueError, match=re.escape(f"absent.qps: {absence.value.strerror}")):
        qpmf.read(tmp_path / "absent.qps")


def test_the_size_limit_counts_decompressed_bytes(read, tmp_path, monkeypatch):
    monkeypatch.setattr(common, "MAX_FILE_BYTES", 20_000)
    with zipfile.ZipFile(tmp_path / "big.npz", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("P.npy", bytes(10**6))
    big = gzip.compress(bytes(10**6))
    matlab = mat(tmp_path, Q=np.zeros((300, 300)), c=1).read_bytes()
    for content in (
        big,
        big + gzip.compress(b"small"),
        (tmp_path / "big.npz").read_bytes(),
        matlab,
        bytes(10**5),
    ):
        with pytest.raises(ValueError, match="beyond the limit of 20,000"):
            read(content)


def reordered(*order):
    parts = dict(re.findall(r"(?ms)^([A-Z]+)(.*?)(?=^[A-Z]|\Z)", QPS))
    return "".join(name + parts[name] for name in ("NAME", *order, "ENDATA"))


@pytest.mark.parametrize(
    "content",
    [
        QPS.replace("    RHS  ", "    *RHS*").replace("RNG  ", "*RNG*").replace("BND  ", "*BND*"),
        QPS.replace("BUN", "*BN").replace("MIX", "$MX").replace("TART", "$TRT"),
        QPS.replace("ROWS", "ROWS $ all\n  * an indented remark").replace("4.\n", "4. $the most\n$ a line\n"),
        reordered("BOUNDS", "QUADOBJ", "RANGES", "RHS", "COLUMNS", "ROWS"),
        QPS.replace(" N  COST\n", "")
        .replace(" N  NOTE", " N  NOTE\n N  COST")
        .replace("ROWS", "OBJNAME\n COST\nROWS"),
        QPS.replace("QUADOBJ", "QMATRIX\n PIE BUN 1.0000000000000002"),
        bz2.compress(QPS.encode()),
        lzma.compress(QPS.encode()),
    ],
    ids=["starred sets", "odd names", "comments", "order", "OBJNAME", "rounded QMATRIX", "bzip2", "xz"],
)
def test_what_other_tools_write_gives_the_same_problem(read, content):
    problem = read(content)
    assert data_of(problem) == BAKERY and problem.source == "QPS; not used: the N rows NOTE"


def test_a_sense_in_a_comment_is_honoured_unless_it_is_contradicted(read):
    text = "*SENSE:Maximize\nNAME m\nROWS\n N f\nCOLUMNS\n x f 4\nBOUNDS\n UP B x 2\nENDATA"
    assert qpmf.solve(read(text)).objective == pytest.approx(8)
    with pytest.raises(ValueError, match="opposite sense"):
        read(text.replace("ROWS", "OBJSENSE MIN\nROWS"))


LINPROG = {"f": [-1.0, -2], "lb": 0, "Aeq": np.zeros((0, 2)), "beq": []}
STRAY = {"r": 0.1, "h": 0.01, "x": [1, 2], "fval": 3, "note": "hi", "lambda": {"lower": [0, 0]}, "xmax": []}


@pytest.mark.parametrize(
    "variables",
    [
        LINPROG | STRAY | {"A": [[1, 1]], "b": 4},
        LINPROG | {"A_ub": sp.csc_array([[1.0, 1]]), "b_ub": 4},
        {"model": LINPROG | {"H": [], "Aineq": [[1, 1]], "bineq": 4, "solver": "quadprog"}, "n": 2},
    ],
)
@pytest.mark.filterwarnings("ignore:lb is a single number")
def test_ordinary_matlab_workspaces_are_read(tmp_path, variables):
    assert qpmf.solve(qpmf.read(mat(tmp_path, **variables))).x == pytest.approx([0, 4], abs=1e-7)


@pytest.mark.parametrize(
    "name", ["Ain", "A2", "G", "xmin", "x_max", "UB", "upper_bound", "u", "intcon", "Hess"]
)
def test_a_variable_that_could_be_part_of_the_problem_is_refused_by_name(tmp_path, name):
    with pytest.raises(ValueError, match=f": {name} could be part"):
        qpmf.read(mat(tmp_path, **LINPROG, **{name: np.eye(2)}))


def test_errors_use_the_files_own_names(tmp_path):
    with pytest.raises(ValueError, match=r"f has shape.*row of H"):
        qpmf.read(mat(tmp_path, H=np.eye(2), f=[1, 2, 3]))
    with pytest.raises(ValueError, match="Aineq is given without b"):
        qpmf.read(mat(tmp_path, f=[1, 2], Aineq=[1, 2]))


def test_empty_arrays_in_an_archive_are_absent_parts(tmp_path):
    np.savez(tmp_path / "m.npz", P=[], q=[1], G=[], h=[], A=np.zeros((0, 1)), b=[], lb=[3], ub=[])
    assert qpmf.solve(qpmf.read(tmp_path / "m.npz")).x == pytest.approx([3])


def test_what_stays_unread_is_named_with_a_way_out(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as file:
        file.writestr("model.qps", QPS)
    for content, message in [
        ((tmp_path / "m.zip").read_bytes(), "zip archive.*Unpack"),
        (b"\x89HDF\r\n", "HDF5.*-v7"),
        (b"# Created by Octave 9\n", "Octave's text.*-v7"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)


def test_the_constant_of_prob2struct_is_kept(tmp_path):
    fields = {"H": [[2.0]], "f": [[-2.0]], "f0": 10.0, "intcon": np.zeros((0, 0)), "solver": "quadprog"}
    assert qpmf.solve(qpmf.read(mat(tmp_path, problem=fields))).objective == pytest.approx(9)
    assert "not used: f0" in qpmf.read(mat(tmp_path, H=np.eye(2), f=[1.0, 2], f0=np.ones(5))).source


def test_a_scalar_bound_holds_for_every_variable_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="lb is a single number") as caught:
        assert qpmf.read(mat(tmp_path, f=[1.0, 2], lb=0, ub=np.inf)).lb.tolist() == [0, 0]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("in_struct", [False, True])
def test_an_unused_variable_is_never_loaded(tmp_path, in_struct):
    """Each of these cells is made to claim 2⁶⁰ entries, so that loading it fails."""
    cell = np.zeros((1, 7), object)
    variables = {"notes": cell, "H": 2.0, "r": cell, "f": -4.0, "results": {"history": cell}}
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, {"problem": variables} if in_struct else variables)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("4i", 5, 8, 1, 7), struct.pack("4i", 5, 8, 2**30, 2**30))
    )
    with pytest.raises((ValueError, MemoryError)):
        scipy.io.loadmat(path)
    problem = qpmf.read(path)
    assert problem.c.tolist() == [-4] and problem.source.endswith("not used: notes, r, results")


def test_an_unused_variable_does_not_count_towards_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "MAX_FILE_BYTES", 20_000)
    big = np.zeros((300, 300))
    assert qpmf.read(mat(tmp_path, H=2.0, f=1.0, image=big, results={"history": big})).n == 1


@pytest.mark.parametrize("value", ["text", {"a": 1}, np.zeros(2, object)])
def test_a_part_of_the_problem_must_hold_numbers(tmp_path, value):
    with pytest.raises(ValueError, match="ub must be an array of numbers"):
        qpmf.read(mat(tmp_path, f=[1.0, 2], ub=value))


SQUARE = {"lb": [0.0, 0], "ub": [3.0, 3]}
CONCAVE = [  # 4 x + 8 y − x² − y² in that square, whose maximum is 19
    {"Q": -2 * np.eye(2), "c": [4.0, 8], **SQUARE},
    {"H": -2 * np.eye(2), "f": [4.0, 8], **SQUARE},
    {"P": -2 * np.eye(2), "q": [4.0, 8], **SQUARE},
    {"P": -2 * np.eye(2), "q": [4.0, 8], "A": np.eye(2), "l": SQUARE["lb"], "u": SQUARE["ub"]},
]


@pytest.mark.parametrize("saved", [mat, npz])
@pytest.mark.parametrize("arrays", CONCAVE)
def test_a_sense_and_a_constant_are_obeyed(tmp_path, saved, arrays):
    problem = qpmf.read(saved(tmp_path, **arrays, maximize=True, constant=5))
    assert qpmf.solve(problem).objective == pytest.approx(24)


@pytest.mark.parametrize("saved", [mat, npz])
@pytest.mark.parametrize(
    "more",
    [{"maximise": True}, {"minimize": False}, {"is_max": 1}, {"maximize": -1}, {"maximize": "no"}, {"r": 2},
     {"offset": 2}, {"obj_const": 2}, {"c0": 2}, {"f0": 2}, {"constant": [1, 2]}, {"integrality": [1, 0]}],
)  # fmt: skip
def test_what_else_states_part_of_the_problem_is_refused_by_name(tmp_path, saved, more):
    with pytest.raises(ValueError, match=rf": {next(iter(more))}\b"):
        qpmf.read(saved(tmp_path, P=np.eye(2), q=[1.0, 2], **more))


def test_a_constant_is_given_once_and_in_the_problems_struct(tmp_path):
    with pytest.raises(ValueError, match="f0 and constant are both given"):
        qpmf.read(mat(tmp_path, H=1.0, f=1.0, f0=2, constant=2))
    with pytest.raises(ValueError, match=r"constant \(outside problem\) could be part"):
        qpmf.read(mat(tmp_path, problem={"H": 1.0, "f": 1.0}, constant=2))


def test_text_has_a_lower_size_limit_than_arrays(read, tmp_path, monkeypatch):
    monkeypatch.setattr(common, "memory_size", lambda: 600_000)
    assert qpmf.read(npz(tmp_path, Q=np.eye(50), c=np.ones(50))).n == 50  # in 20,000 bytes
    for content in (QPS + "\n" * 20_000, gzip.compress(QPS.encode() + b"\n" * 20_000)):
        with pytest.raises(ValueError, match="beyond the limit of 10,000"):
            read(content)


@pytest.mark.parametrize("name", ["model.gz", "model.bz2", "model.mps"])
@pytest.mark.parametrize("compress", [bytes, lzma.compress])
def test_compression_is_recognised_whatever_the_suffix(read, name, compress):
    assert data_of(read(compress(QPS.encode()), name)) == BAKERY
