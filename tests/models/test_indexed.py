"""How indexed models and their files are read, and what is refused."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse
from support import model_file, model_from

from gcm.models.errors import InputError
from gcm.models.files import load_model
from gcm.models.indexed.matrices import read_matrix
from gcm.models.language.expressions import evaluate, walk

ROW = """
    parameters: {n: 3, k: [10, 0, 30], A: [[0, 1, 2], [3, 0, 0], [0, 0, 4]], next: [2, 3, 1]}
    indices: {i: 1..n, j: 1..n}
    states: {x[i]: i}
    drift: {x[i]: "%s"}
"""
MATRIX = np.array([[1.5, 0, -2e3], [0, 4, 5], [7, 8, 0]])


def drifts(model):
    return [evaluate(g, model.at_start()) for g in model.drift]


@pytest.mark.parametrize(
    "drift, values",
    [
        ("k[i]*x[i] + i", [11, 2, 93]),
        ("sum(A[i, j]*x[j] for j)", [8, 3, 12]),
        ("sum(A[j, i]*x[j] - k[j]*i for j)", [-34, -79, -106]),
        ("sum(x[j]/(1 + A[i, j]) for j)", [3, 5.25, 3.6]),
        ("sum(2^-A[i, j] for j)", [1.75, 2.125, 2.0625]),
        ("sum(A[i, j] == 0 for j)", [1, 2, 2]),
        ("mean(A[i, j]*x[j] for j)", [8 / 3, 1, 4]),
        ("mean(A[i, j] for j if j != i)", [1.5, 1.5, 0]),
        ("min(A[i, j] + 1 for j) + max(-x[j] for j if j >= i)", [0, -1, -2]),
        ("x[mod(i, n) + 1] + x[next[i]]", [4, 6, 2]),
    ],
)
def test_expressions(drift, values):
    assert drifts(model_from(ROW % drift)) == pytest.approx(values)


def test_a_fixed_key_wins_and_sizes_can_be_changed():
    text = ROW.replace("x[i]: i}", "x[n]: 9, x[i]: i}") % "k[i]*x[i]"
    assert drifts(model_from(text)) == [10, 0, 270]
    model = load_model(model_file(text), {"parameters.n": "2", "parameters.k[2]": "5"})
    assert (model.states, drifts(model), model.sizes) == (("x[1]", "x[2]"), [10, 45], {"n"})


def test_elements_keep_the_order_in_which_they_are_listed():
    text = "{second_order: {coordinates: [w[2], th[1], w[1]], stiffness: [1, 2, 3]}}"
    assert model_from(text).states[::2] == ("w[2]", "th[1]", "w[1]")
    text = "{states: {x: 0}, drift: {x: 0}, diffusion: {W[3]: {x: 1}, V: {x: 1}, W[1]: {x: 1}}}"
    assert model_from(text).noises == ("W[3]", "V", "W[1]")


def test_an_indexed_noise_drives_its_own_coordinate():
    text = "{indices: {i: 1..2}, second_order: {coordinates: u[i], noise: {W[i]: [3, 4]}}}"
    assert {key: f.value for key, f in model_from(text).diffusion.items()} == {(1, 0): 3, (3, 1): 4}


def test_an_element_that_nothing_reads_is_refused():
    path = model_file(ROW.replace("n: 3,", "n: 3, c[i]: 1,") % "c[i]")
    with pytest.raises(InputError, match="outside the range of c"):
        load_model(path, {"parameters.c[7]": "2"})


def test_indices_work_in_every_key():
    model = model_from("""
        parameters: {c[i]: "lognormal(0, 0.1)"}
        indices: {i: 1..2, j: 1..2}
        spectra: {load[i]: {density: i, band: [0, 1]}}
        states: {x[i]: 0.5, y[i, j]: 0}
        history: {x[i]: i*t}
        drift:
          x[i]: load[i] - c[i]*x[i](t - i) + count(hit[i])
          y[i, j]: x[i]*x[j]
        diffusion: {W[i]: {x[i]: 1, "y[i, j]": j}}
        correlation: {W[i]: {W[j]: 0.5^abs(i - j)}}
        bounds: {"y[1, j]": [0, j]}
        walls: {x[i]: [0, 2*i]}
        events: {hit[i]: {when: x[i] > i, set: {x[i]: 0}}}
        define: {e[i]: x[i]^2}
        observables: {e[i]: e[i]}
    """)
    assert model.columns == ("x[1]", "x[2]", "y[1,1]", "y[1,2]", "y[2,1]", "y[2,2]", "e[1]", "e[2]")
    assert [spectrum.variance for spectrum in model.spectra.values()] == pytest.approx([1, 2])
    assert [delay.tau for delay in model.delays] == [1, 2] and len(model.draws) == 2
    assert [list(event.changes) for event in model.events] == [[0], [1]]
    assert {i: upper.value for i, (_, upper) in model.bounds.items()} == {2: 1, 3: 2, 0: 2, 1: 4}
    assert (model.mixing @ model.mixing.T)[0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "drift, message",
    [
        ("x[i+1]", r"drift.x\[i\] at i=3: nothing defines x\[4\]"),
        ("k[i-1]", r"at i=1: there is no k\[0\]"),
        ("1/(i - 2)", r"drift.x\[i\] at i=2: 1 / 0 is not a finite"),
        ("x[j]", "the index j has no value here"),
        ("x", "x has elements"),
        ("x[i/2]", "whole number"),
        ("x[x[1]]", "no fixed parameter"),
        ("A[i]", "two indices"),
        ("A[i][j]", "in one bracket"),
        ("sum(x[i] for i)", "sum over another"),
        ("sum(x[m] for m)", "under `indices`"),
        ("sum(x[j] for j in 1..3)", "under `indices`"),
        ("prod(x[j] for j)", "`for` stands in"),
        ("z[i]", "is not defined"),
    ],
)
def test_refusals(drift, message):
    with pytest.raises(InputError, match=message):
        model_from(ROW % drift)


@pytest.mark.parametrize(
    "size, drift, message",
    [
        ("1e9", "0", "10,000 values"),
        ("2001", "0", "the limit is 2,000"),
        ("2000", "sum(x[j] - x[i] for j)", "once its indices are written out"),
    ],
)
def test_limits(size, drift, message):
    with pytest.raises(InputError, match=message):
        load_model(model_file(ROW % drift), {"parameters.n": size})


def test_zeros_of_a_file_are_dropped_and_its_shape_is_checked():
    np.save("A.npy", MATRIX)
    text = ROW.replace("[[0, 1, 2], [3, 0, 0], [0, 0, 4]]", "{file: A.npy, scale: 2}")
    path = model_file(text % "sum(A[i, j]*x[j] for j)")
    model = load_model(path)
    assert drifts(model) == pytest.approx(2 * MATRIX @ [1, 2, 3])
    assert {part.index for part in walk(model.drift[:1]) if part.op == "state"} == {0, 2}
    with pytest.raises(InputError, match="is 3 by 3, and the model uses 2 by 2"):
        load_model(path, {"parameters.n": "2"})


def market(matrix, **options):
    scipy_io.mmwrite(data := io.BytesIO(), matrix, **options)
    return data.getvalue().decode()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0,-2e3\n0,4,5\n7,8,0\n",
        "# saved by NumPy\n1.5 0 -2D3\n0 4 5\n\n7 8 0",
        "a;b;c\n1,5;0;-2000\n0;4;5\n7;8;0\n",
        ",0,1,2\n0,1.5,0,-2e3\n1,0,4,5\n2,7,8,0\n",
        '"",u1,u2,u3\nu1,1.5,0,-2e3\nu2,0,4,5\nu3,7,8,0\n',
        "1.5\t0\t−2e3\t\n0\t4\t5\t\n7\t8\t0\t\n",
        market(MATRIX),
        market(sparse.coo_matrix(MATRIX)),
    ],
)
def test_matrices(text):
    Path("A.txt").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(read_matrix(Path("A.txt"), None), MATRIX)


BANNER = "%%MatrixMarket matrix coordinate real "


@pytest.mark.parametrize(
    "text, message",
    [
        ("0,1,2\n1,0,0\n0,1,0\n0,0,1\n", "number the columns"),
        ("1,2\n3\n", "line"),
        ("1,2\n3,nan\n", "not a number"),
        ("nan,nan\n3,1\n", "not a number"),
        ("1;1,000\n3;4\n", "decimals or thousands"),
        ("", "no numbers"),
        ("1\n#DIV/0!\n3\n", "not a number"),
        ("$5\n2\n3\n", "not a number"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "do not fill"),
        (BANNER + "general\n2 2 2\n1 1 1\n", "states 2 entries"),
        (BANNER + "general\n2 2 1\n1 1 1,5\n", "is no entry"),
        (BANNER + "general\n2 2 1\n3 1 1\n", "cannot be read"),
        (BANNER + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        (BANNER + "general\n99999999 99999999 1\n1 1 1\n", "the limits are"),
    ],
)
def test_refused_matrices(text, message):
    Path("A.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(Path("A.txt"), None)


def test_no_pickle_is_loaded():
    np.save("A.npy", np.array([{}, 1], object))
    with pytest.raises(InputError, match="no real numbers"):
        read_matrix(Path("A.npy"), None)
