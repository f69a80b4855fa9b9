"""Model files as people save them, with the mistakes they make, and at the limits."""

from pathlib import Path

import numpy as np
import pytest
from support import command, model_file, model_from, refusal

from gcm.models.files import load_model
from gcm.runner import InputError, load, run

CLEAN = """\
# Amortissement léger
parameters: {k: 100000, c: 0.5}
states:
  x: 1
drift:
  x: -k*x/100000 - c*x^2
diffusion:
  W: {x: 0.1}
dt: 0.125
t_end: 1
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf and blank lines": CLEAN.replace("\n", " \r\n\r\n").encode(),
    "exponents": CLEAN.replace("100000", "1e5").replace("0.125", "2^-3").encode(),
    "pasted signs": CLEAN.replace("-", "−").replace("*", " × ").replace("^2", "²").encode(),
    "greek": CLEAN.replace("k", "κ").replace("c:", "gamma:").replace("c*", "gamma*").encode(),
    "names of python": CLEAN.replace("k", "lambda")
    .replace("c:", "I:")
    .replace("c*", "I*")
    .encode(),
    "names of yaml": CLEAN.replace("k", "on").replace("c:", "no:").replace("c*", "no*").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_any_way_of_saving_gives_the_same_result(form):
    Path("saved.yml").write_bytes(SAVED[form])
    clean, saved = (run(model=path).trajectories for path in (model_file(CLEAN), "saved.yml"))
    np.testing.assert_allclose(saved, clean, rtol=1e-13)


def decay(drift="-x", more=""):
    return f"states: {{x: 1}}\ndrift:\n  x: {drift}\ndt: 0.5\nt_end: 1\n{more}"


def system(more):
    return f"second_order: {{coordinates: [a, b], {more}}}"


MISTAKES = [
    (
        decay("-alpah*x", "parameters: {alpha: 1}"),
        "drift.x: unknown name 'alpah'; did you mean 'alpha'",
    ),
    (decay(more="difusion: {W: {x: 1}}"), "unknown key 'difusion'; did you mean 'diffusion'"),
    (decay(more="dt: 1"), "line 6: the key 'dt' is repeated"),
    ("states: {x: 1, v: 0}\ndrift: {x: v}", "drift: the state 'v' has none"),
    (decay("a", "define: {a: b + 1, b: a}"), "circular definition"),
    (decay("2x"), "drift.x: no operator between '2' and 'x'; to multiply, write '2*x'"),
    ("states:\n\tx: 1", "line 2 is indented with a tab"),
    (system("stiffness: [[1, 0], [0]]"), "second_order.stiffness: row 2: has 1 value(s); give 2"),
    (system("mass: [[1, 2], [2, 4]]"), "second_order.mass: the matrix is singular"),
    (system("mass: [1, a]"), "second_order.mass: entry 2: this value cannot depend on a state"),
    (decay("log(x - 1)"), "drift.x: is -inf at the start"),
    (decay("ln(x)"), "write log(...)"),
    (decay("(x"), "a ')' is missing"),
    (decay("x*W", "diffusion: {W: {x: 1}}"), "give its coefficient under diffusion"),
    (decay(more="diffusion: {x: 1}"), "diffusion.x: expected noise, then state"),
    (decay(more="diffusion: {W: {y: 1}}"), "diffusion.W: unknown state 'y'"),
    (decay(more="parameters: {x: 1}"), "already named"),
    (decay(more="parameters: {a: 0,5}"), "comma in a number"),
    (decay("x > 1 and x < 2"), "write (a)*(b)"),
    (decay("-x + dW", "diffusion: {W: {x: 1}}"), "under diffusion"),
    (decay(more="diffusion: {x: {W: 1}}"), "expected noise, then state"),
    (system("mass: [1, -1]"), "above 0"),
    (decay(more="calculus: stratonovitch"), "did you mean 'stratonovich'"),
    (decay(more="bounds: {x: [2, 3]}"), "states.x: starts at 1, outside its bounds"),
    (decay("peak(x)"), "which is for observables"),
    (decay(more="inputs: {u: {file: absent.csv}}"), "inputs.u: 'absent.csv': no such file"),
    ("", "not a model"),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_names_the_file_the_key_and_the_fix(text, message):
    with pytest.raises(InputError) as caught:
        model_from(text)
    assert str(caught.value).startswith("model.yaml: ")
    assert message in str(caught.value)


NOT_DATA = [
    decay("\"__import__('os').mkdir('ran')\""),
    decay("x.__class__"),
    decay("!!python/object/apply:os.mkdir [ran]"),
    decay(more="_target_: os.mkdir\n_args_: [ran]"),
    decay("${oc.env:PRIVATE}"),
    decay(more="parameters: {a: '${oc.env:PRIVATE}'}"),
    decay(more="parameters: {\"a=__import__('os').mkdir('ran')#\": 1}"),
    decay(more="defaults: [other]"),
]


@pytest.mark.slow
@pytest.mark.parametrize("text", NOT_DATA)
def test_a_model_file_is_only_data(text, monkeypatch):
    monkeypatch.setenv("PRIVATE", "12345")
    assert "12345" not in refusal(f"model={model_file(text)}")
    assert [path.name for path in Path().iterdir()] == ["model.yaml"]


@pytest.mark.slow
def test_a_name_stays_text_wherever_it_is_written(monkeypatch):
    monkeypatch.setenv("PRIVATE", "12345")
    name = "=1+[bold]$\\bad{$ ${oc.env:PRIVATE}\x1b[2J"
    model_file(decay(more='name: "=1+[bold]$\\\\bad{$ ${oc.env:PRIVATE}\\e[2J"'))
    shown = command("-m model=model.yaml scheme=ml,gceml out=sweep").stdout
    assert "=1+[bold]$\\bad{$ ${oc.env:PRIVATE}\\x1b[2J" in shown
    assert load("sweep/0_scheme=ml").summary["model"] == name
    escaped = name.replace("\x1b", "\\x1b")
    assert f",'{escaped}," in Path("sweep/summary.csv").read_text()
    assert Path("sweep/means.png").exists()


TOO_LARGE = {
    "tower": decay("9^9^9*x"),
    "aliases": "a0: &a0 [x, x]\n"
    + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
    "doubling": decay("a60", "define:\n  a0: x\n")
    + "".join(f"  a{i + 1}: sin(a{i})*cos(a{i})\n" for i in range(60)),
    "brackets": decay("(" * 5000 + "x" + ")" * 5000),
    "yaml nesting": "states: " + "[" * 5000 + "]" * 5000,
    "states": "states:\n" + "".join(f"  x{i}: 0\n" for i in range(2001)),
    "file": decay() + "#" * 2_000_000,
    "powers": decay("(((((x + x)^64)^64)^64)^64)^64").replace("{x: 1}", "{x: 0}"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits(name):
    with pytest.raises(
        InputError, match=r"limit|nested more than|nesting depth|finite number|beyond"
    ):
        run(model=model_file(TOO_LARGE[name]))


def test_overrides_are_checked():
    path = model_file(CLEAN)
    with pytest.raises(InputError, match="unknown parameter 'kk'; did you mean 'k'"):
        load_model(path, {"parameters.kk": "1"})
    assert load_model(path, {"states.x": "1/4"}).start[0].mean == 0.25


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("drift:\n  x: - a*x", "no space after a leading minus"),
        ("drift: {x: - a*x}", "no space after a leading minus"),
        ("drift:\n  x: |x|", "abs(x)"),
        ("drift: {x: |x|}", "abs(x)"),
        ("drift: {x: -|x|}", "abs(x)"),
        ("drift: {x: -ax}", "write a*x"),
        ("drift: {x: e^x}", "exp(x)"),
        ("drift: {x: sin x}", "sin(x)"),
        ("drift: {x: sinx}", "sin(x)"),
        ("drift: {x: log2(x)}", "log(x)/log(2)"),
        ("drift: {x: log3(x)}", "choose from"),
        ("drift: {x: arctan(x)}", "write atan("),
        ("drift: {x: 0, y: 0}\nstates: {x: 1, y: 'Normal(0, 1)'}", "write normal("),
        ("drift: {x: 0}\nT: 1", "t_end"),
        ("drift: {x: 0}\ndt: 0.01 s", "has a unit"),
        ("drift: {x: 2 a}", "2*a"),
    ],
)
def test_hints(line, hint):
    states = "" if "states" in line else "states: {x: 1}"
    with pytest.raises(InputError) as caught:
        model_from(f"parameters: {{a: 1}}\n{states}\n{line}\n")
    assert hint in str(caught.value)


@pytest.mark.parametrize(("section", "entry"), [("parameters", 1), ("events", {"rate": 1})])
def test_the_limit_on_a_names_length_is_named(section, entry):
    model = {"states": {"x": 0}, "drift": {"x": 0}}
    model_from(str(model | {section: {"a" * 100: entry}}))
    with pytest.raises(InputError, match="101 characters, and the limit is 100"):
        model_from(str(model | {section: {"a" * 101: entry}}))
