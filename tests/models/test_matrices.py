"""Lists and matrices as spreadsheets, NumPy, MATLAB and finite-element programs save them."""

import gzip
import io
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse
from support import model_file, model_from

from gcm.models import limits
from gcm.models.errors import InputError
from gcm.models.files import load_model, model_with
from gcm.models.indexed.array_files import triangle_notes
from gcm.models.language.expressions import evaluate
from gcm.runner import run

MATRIX = [[1.5, 0, -2e3], [0, 4, 5], [7, 8, 0]]
STIFFNESS = [[24000, -12000, 0], [-12000, 24000, -12000], [0, -12000, 12500.5]]
LOWER = [(1, 1, 24000), (2, 1, -12000), (2, 2, 24000), (3, 2, -12000), (3, 3, 12500.5)]
FULL = [*LOWER, (1, 2, -12000), (2, 3, -12000)]
LIST = [[800.5], [600], [400.25]]
BANNER = "%%MatrixMarket matrix coordinate real "


def write(content, name):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def read(content, shape=(3, 3), options="", name="A.txt"):
    """As a model that uses that many rows and columns finds it."""
    write(content, name)
    model = model_from(f"""
        parameters: {{A: {{file: {name}, {options}}}}}
        indices: {{i: 1..{shape[0]}, j: 1..{shape[1]}}}
        states: {{x[i]: 0}}
        drift: {{x[i]: "sum(A[i, j] for j)"}}
    """)
    return model.arrays["A"].tolist()


def structure(content, size, options=""):
    write(content, "K.csv")
    return model_from(f"""
        indices: {{i: 1..{size}}}
        second_order: {{coordinates: u[i], stiffness: {{file: K.csv, {options}}}}}
    """)


def stiffness_in(model):
    """From the accelerations that each unit displacement gives."""
    states = np.eye(len(model.states))[::2].tolist()
    return [[-evaluate(g, {"state": state}) for state in states] for g in model.drift[1::2]]


def listed(form, entries=FULL, first=1):
    return "".join(form.format(i - 1 + first, j - 1 + first, v) + "\n" for i, j, v in entries)


def saved(save, *values, **options):
    save(data := io.BytesIO(), *values, **options)
    return data.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0,-2e3\n0,4,5\n7,8,0\n",
        "# saved by NumPy\n1.5 0 -2D3\n0 4 5\n\n7 8 0",
        "a;b;c\n1,5;0;-2000\n0;4;5\n7;8;0\n",
        ",0,1,2\n0,1.5,0,-2e3\n1,0,4,5\n2,7,8,0\n",
        '"",u1,u2,u3\nu1,1.5,0,-2e3\nu2,0,4,5\nu3,7,8,0\n',
        "1.5\t0\t−2e3\t\n0\t4\t5\t\n7\t8\t0\t\n",
        "sep=,\n1.5,0,-2e3\n0,4,5\n7,8,0\n",
        "sep=|\nK\n1,5|0|-2.000\n0|4|5\n7|8|0\n",
        "Stiffness; 3 storeys,,\n,,\nu1,u2,u3\nkN/m,kN/m,kN/m\n1.5,0,-2e3\n0,4,5\n7,8,0\nThe end\n",
        "Matrix of 3 by 3, in kN/m\n1,5 0 -2000\n0 4 5\n7 8 0\n",
        ";;K\n;;1,5;0;-2 000\n;;0;4;5\n;;7;8;0\n",
        '1.5,0,"-2,000"\n0,4,5\n7,8,0\n',
        "1.5;0;-2'000\n0;4;5\n7;8;0\n",
        "1.500 0.000-2000.000\n0.000 4.000 5.000\n7.000 8.000 0.000\n",
        "dof,1,2,3\n1,1.5,0,-2e3\n2,0,4,5\n3,7,8,0\n",
    ],
)
def test_tables(text):
    assert read(text) == MATRIX


@pytest.mark.parametrize(
    "name, content",
    [
        ("A.mtx", saved(scipy_io.mmwrite, np.array(MATRIX))),
        ("A.mtx", saved(scipy_io.mmwrite, sparse.coo_matrix(MATRIX))),
        ("A.mtx.gz", gzip.compress(saved(scipy_io.mmwrite, sparse.coo_matrix(MATRIX)))),
        ("A.npy", saved(np.save, MATRIX)),
        ("A.npz", saved(np.savez_compressed, K=MATRIX)),
        *(
            ("A.npz", saved(sparse.save_npz, sparse.coo_array(MATRIX).asformat(form)))
            for form in ("csr", "csc", "coo", "dia", "bsr")
        ),
        ("A.mat", saved(scipy_io.savemat, {"K": MATRIX, "title": "frame"}, do_compression=True)),
        ("A.mat", saved(scipy_io.savemat, {"K": sparse.csc_matrix(MATRIX)})),
        ("A.mat", saved(np.savetxt, MATRIX)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_of_programs(name, content):
    assert read(content, name=name) == MATRIX


@pytest.mark.parametrize("name", ["A.npz", "A.mat"])
def test_one_of_several_variables(name):
    both = {"M": np.eye(3), "K": MATRIX}
    content = saved(np.savez, **both) if name == "A.npz" else saved(scipy_io.savemat, both)
    assert read(content, options="variable: K", name=name) == MATRIX
    with pytest.raises(InputError, match="'M, K'; pick one with `variable`"):
        read(content, name=name)


@pytest.mark.parametrize(
    "text, options",
    [
        ("24.000;-12.000;0\n-12.000;24.000;-12.000\n0;-12.000;12.500,5\n", ""),
        ("24,000\t-12,000\t0\n-12,000\t24,000\t-12,000\n0\t-12,000\t12,500.5\n", ""),
        ("row,col,value\n" + listed("{},{},{}"), ""),
        ("value;column;row\n" + listed("{2};{1};{0}"), ""),
        (listed("{} {} {}"), ""),
        (listed("{},{},{}", first=0), ""),
        (listed("{},{},{}", LOWER), "symmetric: true"),
        (listed("{1},{0},{2}", LOWER), "symmetric: true"),
        ("24000,-12000,0\n0,24000,-12000\n0,0,12500.5\n", "symmetric: true"),
        ("24000,-12000,0\n,24000,-12000\n,,12500.5\n", "symmetric: true"),
        ("24000\n-12000 24000\n0 -12000 12500.5\n", "symmetric: true"),
        (BANNER + "general\n3 3 5\n" + listed("{} {} {}", LOWER), "symmetric: true"),
    ],
)
def test_a_stiffness(text, options):
    assert stiffness_in(structure(text, 3, options)) == STIFFNESS


@pytest.mark.parametrize("name", ["job_STIF1.mtx", "job_STIF1.txt"])
def test_abaqus(name):
    freedoms = {1: "2,1", 2: "2,6", 3: "10,1"}
    for entries in LOWER[::-1], FULL:
        text = "".join(f"{freedoms[i]}, {freedoms[j]}, {v: .15e}\n" for i, j, v in entries)
        assert read(text, name=name) == STIFFNESS
    assert read(listed("{} {}  {:.15e}"), name=name) == STIFFNESS


@pytest.mark.parametrize(
    "text, options, values",
    [
        ("800,5\n600\n400,25\n", "", LIST),
        ("k\n800,5\n600,0\n400,25\n", "", LIST),
        ("storey,k\n1,800.5\n2,600\n3,400.25\n", "", LIST),
        ("0;800,5\n1;600\n2;400,25\n", "", LIST),
        ("storey,k\n1,800\n2,600\n3,400\n", "", [[800], [600], [400]]),
        ("1,800\n2,600\n3,400\n", "layout: numbered", [[800], [600], [400]]),
        ("1,800\n2,600\n3,400\n", "decimal: comma", [[1.8], [2.6], [3.4]]),
        ("5,800\n2,600\n3,400\n", "decimal: point", [[5800], [2600], [3400]]),
        ("24 000\n12 000\n6 000\n", "", [[24000], [12000], [6000]]),
        ("24.000\n12.000\n500\n", "decimal: comma", [[24000], [12000], [500]]),
        ("24.000\n12.000\n0.500\n", "", [[24], [12], [0.5]]),
    ],
)
def test_lists(text, options, values):
    assert read(text, (3, 1), options) == values


@pytest.mark.parametrize(
    "text, values",
    [
        ("storey,k\n1,800\n2,600\n", [[1, 800], [2, 600]]),
        ("800,5\n600,5\n", [[800, 5], [600, 5]]),
        ("row,col,value\n1,2,650\n2,3,600\n3,4,5\n4,1,7\n", None),
        ("2,1,0\n1,2,1\n0,1,2\n", None),
        ("0,1,2\n2,0,0\n0,0,4\n", None),
        ("u1,1,2,3\nu2,4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("2.000 -1.000\n-1.000 2.000\n", [[2, -1], [-1, 2]]),
        ("1.125,0\n0,2\n", [[1.125, 0], [0, 2]]),
        ("u1,u2,u3\n1,1,5\n2,2,6\n3,3,7\n", [[1, 1, 5], [2, 2, 6], [3, 3, 7]]),
        ("Floor 1,800\nFloor 2,600\n", [[800], [600]]),
        ("u1 800,5\nu2 600,5\n", [[800.5], [600.5]]),
        ("1,5 200,5\n2,5 300,5\n", [[1.5, 200.5], [2.5, 300.5]]),
    ],
)
def test_a_table_that_the_model_uses_as_it_stands(text, values):
    values = values or np.loadtxt(io.StringIO(text), delimiter=",", comments="row").tolist()
    assert read(text, np.shape(values)) == values


@pytest.mark.parametrize(
    "text, size, options, values",
    [
        ("row,col,value\n1,1,5\n2,2,6\n3,3,7\n", 3, "", np.diag([5, 6, 7])),
        ("1,1,5\n2,2,6\n3,3,7\n", 3, "layout: triplets", np.diag([5, 6, 7])),
        ("1,1,5\n2,2,6\n3,3,7\n", 3, "layout: dense", [[1, 1, 5], [2, 2, 6], [3, 3, 7]]),
        ("1,1,5\n2,2,6\n", 3, "shape: [3, 3], count_from: 0", np.diag([0, 5, 6])),
        ("storey,k\n1,800\n2,600\n", 2, "", np.diag([800, 600])),
        ("800,5\n600,5\n", 2, "layout: column", np.diag([800.5, 600.5])),
        ("800,0\n0,400\n", 2, "", np.diag([800, 400])),
    ],
)
def test_where_two_readings_would_fit(text, size, options, values):
    np.testing.assert_array_equal(stiffness_in(structure(text, size, options)), values)


@pytest.mark.parametrize(
    "text, size, message",
    [
        ("24.000;-12.000\n-12.000;24.000\n", 2, "'24.000' may be for decimals or thousands"),
        ("24.000\t0\n0\t24.000\n", 2, "decimals or thousands"),
        ("24.000\n500\n", 2, "decimals or thousands"),
        ("K =\n\n   1.0e+04 *\n\n  2.4 -1.2\n -1.2 1.2\n", 2, "`skip: 3` and `scale: 1.0e.04`"),
        ("node,k\n10,80\n20,60\n30,45\n", 3, "'10,80' may be one number, or a row's label"),
        ("3,40\n2,60\n1,80\n", 3, "may be one number, or a row's label"),
        ("5,200\n1,500\n7,100\n", 3, "decimals or thousands"),
        ("1;1,000\n3;4\n", 2, "decimals or thousands"),
        ("1,5;0\n0;2.5\n", 2, "differ in their decimal mark"),
        ("1,1,5\n2,2,6\n3,3,7\n", 3, "`layout: dense` or `layout: triplets`"),
        ("800,5\n600,5\n", 2, "`layout: dense` or `layout: column`"),
        ("800,5\n600\n", 2, "`symmetric: true`.*`decimal: comma`"),
        ("1,800\n2,600\n3,400\n", 3, "`layout: numbered` or `layout: column`"),
        ("Stiffness, kN/m\n1,5\n2,5\n3,5\n", 3, "`layout: numbered` or `layout: column`"),
        (listed("{},{},{}", LOWER), 3, "lower triangle alone"),
        (listed("{},{},{}", [*FULL, (2, 2, 1)]), 3, "2, 2 more than once"),
        ("3 3 7\n" + listed("{} {} {}"), 3, "may give the sizes"),
        (listed("{},{},{}"), 4, r"is 7 by 3.*as triplets, the file is 3 by 3"),
        ("0,1,2\n1,0,0\n0,1,0\n0,0,1\n", 3, "number the columns"),
        ("1,2,3\n4,5\n6,7,8\n", 3, "line 2 has 2"),
        ("1,2\n3,nan\n", 2, "line 2 has a gap"),
        ("nan,nan\n3,1\n", 2, "line 1 has a gap"),
        ("1,x,3\n4,5,6\n7,8,9\n", 3, "line 1 has 'x'"),
        ("", 2, "no numbers"),
        ("storey,k\n1,\n2,\n", 2, "no values"),
        ("u2,u1\n-4,8\n4,-4\n", 2, "in another order"),
        (",b,a\na,1,2\nb,3,1\n", 2, "in another order"),
        (",a,b\na,1,2\nb,3,x\n", 2, "line 3 has 'x', not a number, in column 3"),
        ("1\n#DIV/0!\n3\n", 2, "line 2 has a gap"),
        ("$5\n2\n3\n", 2, "not a number"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", 2, "do not fill"),
        (BANNER + "general\n2 2 2\n1 1 1\n", 2, "states 2 entries"),
        (BANNER + "general\n2 2 1\n1 1 1,5\n", 2, "is no entry"),
        (BANNER + "general\n2 2 1\n3 1 1\n", 2, "cannot be read"),
        (BANNER + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", 2, "both triangles"),
        (BANNER + "general\n99999999 99999999 1\n1 1 1\n", 2, "the limits are"),
    ],
)
def test_refused_texts(text, size, message):
    with pytest.raises(InputError, match=message):
        structure(text, size)


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("1,1,5\n2,2,6\n", "shape: [3, 3]", "count from 0 or from 1"),
        ("1,1,5\n4,4,6\n", "shape: [3, 3]", "4, 4 lies outside"),
        ("1,1,5\n1e15,1e15,6\n", "layout: triplets", "the limits are"),
        ("1,2,3\n4,5,6\n7,8,9\n", "symmetric: true", "is not symmetric"),
        ("1,2,3\n4,5,6\n7,8,9\n", "variable: K", "remove `variable`"),
        (BANNER + "general\n3 3 1\n1 1 1\n", "skip: 1", "remove `skip`"),
    ],
)
def test_refused_options(text, options, message):
    with pytest.raises(InputError, match=message):
        structure(text, 3, options)


@pytest.mark.parametrize(
    "text, values, has_note",
    [
        ("1.125\n2.250\n", [[1.125], [2.25]], True),
        ("2\n1.125\n", [[2], [1.125]], True),
        ("2.000\t-1.000\n-1.000\t2.000\n", [[2, -1], [-1, 2]], True),
        ("1.125;0\n0;2\n", [[1.125, 0], [0, 2]], True),
        ("1.500,0\n0,2.000\n", [[1.5, 0], [0, 2]], True),
        ("1.125\n0.250\n", [[1.125], [0.25]], False),
        ("1.125\n1000.250\n", [[1.125], [1000.25]], False),
        ("1 2 1.500\n2 1 2.250\n2 2 1.000\n", [[0, 1.5], [2.25, 1]], False),
    ],
)
def test_three_decimals_are_no_thousands(text, values, has_note):
    for options in "", "decimal: point":
        assert read(text, np.shape(values), options) == values
        model = load_model(Path("model.yaml"))
        notes = list(triangle_notes(model.document, model.arrays))
        assert any("for a decimal point" in note for note in notes) == (has_note and not options)


def test_a_lone_triangle_is_used_with_a_note():
    model = structure("8,-4\n0,4\n", 2)
    assert stiffness_in(model) == [[8, -4], [0, 4]]
    (note,) = triangle_notes(model.document, model.arrays)
    assert note.startswith("The stiffness has entries in its upper triangle alone")
    assert note in run(model="model.yaml", dt=0.1, t_end=0.1, reference="none").summary["notes"]
    for text, options in ("8,-4\n0,4\n", "symmetric: false"), ("8,0\n0,4\n", ""):
        model = structure(text, 2, options)
        assert not list(triangle_notes(model.document, model.arrays))
    read("1,0\n-1,1\n", (2, 2))
    model = load_model(Path("model.yaml"))
    assert "A has entries in its lower" in next(triangle_notes(model.document, model.arrays))


def test_several_files_find_their_readings_and_are_stored_so():
    write(listed("{},{},{}"), "K.csv"), write("floor,m\n1,2\n2,2\n3,2\n", "m.csv")
    path = model_file("""
        parameters: {m: {file: m.csv}}
        indices: {i: 1..3}
        second_order: {coordinates: u[i], mass: m, stiffness: {file: K.csv}}
    """)
    model = load_model(path)
    Path("K.csv").unlink()
    for each in model, model_with(model.document, {}, "again", samples=model.arrays):
        np.testing.assert_array_equal(stiffness_in(each), np.array(STIFFNESS) / 2)


def zipped(name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, content)
    return data.getvalue()


def sparse_parts(**changes):
    parts = {
        "format": "csr",
        "shape": [3, 3],
        "data": [1.0],
        "indices": [0],
        "indptr": [0, 1, 1, 1],
    }
    return saved(np.savez, **parts | changes)


MAT_HEADER, ZEROS = saved(scipy_io.savemat, {}), zlib.compress(bytes(10**6))


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("A.npy", saved(np.save, np.array([{}, 1], object)), "no real numbers"),
        ("A.npz", saved(np.savez, K=np.array([{}, 1], object)), "no real numbers"),
        ("A.npz", sparse_parts(data=np.array([{}], object)), "damaged"),
        ("A.npz", sparse_parts(indices=[10**6]), "damaged"),
        ("A.npz", sparse_parts(shape=[10**9, 10**9]), "the limits are"),
        ("A.npz", zipped("K.npy", bytes(10**6)), "unpacks to more"),
        ("A.npz", zipped("K.npy", bytes(10**6), zipfile.ZIP_BZIP2), "no .npz"),
        ("A.xlsx", zipped("xl/workbook.xml", "<a/>"), "as CSV"),
        ("A.mtx.gz", gzip.compress(bytes(10**6)), "unpacks to more"),
        ("A.mtx.gz", gzip.compress(b"1 1 1\n")[:-6], "cut short"),
        ("A.mat", MAT_HEADER + struct.pack("=II", 15, len(ZEROS)) + ZEROS, "unpacks to more"),
        ("A.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "'-v7'"),
        ("A.mat", saved(scipy_io.savemat, {"K": np.eye(3) * 1j}), "no real numbers"),
        ("A.mat", saved(scipy_io.savemat, {"K": MATRIX})[:-20], "cut short"),
        (
            "A.mat",
            saved(scipy_io.savemat, {"K": MATRIX}).replace(b"\t\0\0\0H", b"c\0\0\0H"),
            "damaged",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_files(name, content, message, monkeypatch):
    monkeypatch.setattr(limits, "INPUT_FILE_BYTES", 10**5)
    with pytest.raises(InputError, match=message):
        read(content, name=name)
