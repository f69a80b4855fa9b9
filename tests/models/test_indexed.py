"""How indexed models and their files are read, and what is refused."""

import numpy as np
import pytest
from support import model_file, model_from

from gcm.models.errors import InputError
from gcm.models.files import load_model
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


@pytest.mark.parametrize(
    "first, second", [("share in[0,1)", "share in(1,2]"), ("x[0,1[", "]1,2]"), ("a[i]", "b [m]")]
)
def test_brackets_in_a_quoted_label_are_text(first, second):
    labels = f"""labels: {{"x[i]": "{first}", t: '{second}'}}\n"""
    model = model_from(ROW % "0" + "    " + labels)
    assert model.labels == {"x": first, "t": second}


@pytest.mark.parametrize("section", ["observables", "define", "parameters", "events"])
@pytest.mark.parametrize("key", ["share in[0,1)", "share[0,1)", "share in [0,1]"])
def test_a_text_with_brackets_is_no_indexed_key(section, key):
    value = "{when: x > 1, stop: true}" if section == "events" else "1"
    hint = "under `labels`" if section == "observables" else ""
    with pytest.raises(InputError, match=f"is not a name.*{hint}"):
        model_from(f'{{states: {{x: 0}}, drift: {{x: 0}}, {section}: {{"{key}": {value}}}}}')
