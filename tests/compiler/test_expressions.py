"""Properties of the parser, the derivatives and the generated code, over random expressions."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from gcm.models.calculus.generation import generate
from gcm.models.files import model_with
from gcm.models.language.document import read_document
from gcm.models.language.expressions import evaluate
from gcm.models.language.parser import number
from gcm.models.reader import KEYS
from gcm.runner import InputError
from gcm.runner.compiler.compiled import CompiledModel, Probe

NUMPY = {
    name: getattr(np, name)
    for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt"]
}
NUMPY |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "abs": abs, "sign": np.sign}
NUMPY |= {name: getattr(np, name) for name in ["log10", "log1p", "expm1", "floor", "mod", "atan2"]}
NUMPY |= {name: getattr(np, name) for name in ["asinh", "acosh", "atanh"]}
NUMPY |= {name: getattr(special, name) for name in ["erf", "erfc", "exprel"]}
NUMPY |= {"min": np.minimum, "max": np.maximum, "where": lambda c, a, b: np.where(c != 0, a, b)}
FORMS = ["{} + {}", "{} - {}", "{}*{}", "({})*({})", "{}/(2 + ({})^2)", "-{}", "({})^3", "-({})^2"]
FORMS += ["sin({})", "cos({})", "tanh({})", "atan({})", "exp(sin({}))", "abs({})", "sign({})"]
FORMS += ["log(1 + ({})^2)", "sqrt(1 + abs({}))", "(2 + sin({}))**(cos({}))", "(1 + ({})^2)^-1.5"]
FORMS += ["asin(sin({})/2)", "acos(cos({})/2)", "tan(sin({}))", "sinh(cos({}))", "cosh(sin({}))"]
FORMS += [
    "erf({})",
    "erfc({})",
    "log10(2 + sin({}))",
    "log1p(({})^2)",
    "expm1(sin({}))",
    "floor({})",
]
FORMS += [
    "exprel(2*sin({}))",
    "atan2({}, 0.1 + {})",
    "mod({}, 0.3)",
    "asinh({})",
    "acosh(3 + cos({}))",
]
FORMS += ["atanh(sin({})/2)"]
FORMS += ["min({}, {})", "max({}, {})", "where({} < {}, {}, {})", "1*({} >= {})"]


def grown(parts):
    return st.builds(str.format, st.sampled_from(FORMS), parts, parts, parts, parts)


expressions = st.recursive(
    st.sampled_from(["x", "y", "x", "t", "a", "2", "0.5"]), grown, max_leaves=20
)
POINT = {"x": 0.731, "y": -1.217, "t": 0.377, "a": 1.913}


def directly(text, **moved):
    return float(eval(text.replace("^", "**"), NUMPY | POINT | moved))


def model_of(texts):
    states = {"x": POINT["x"] + ("acosh(x)" in texts), "y": POINT["y"]} | {
        f"z{i}": 0 for i in range(len(texts))
    }
    drift = {"x": 0, "y": 0} | {f"z{i}": text for i, text in enumerate(texts)}
    return model_with({"parameters": {"a": POINT["a"]}, "states": states, "drift": drift}, {}, "m")


def slope(text, name):
    """By central differences, or None at a kink."""
    low, middle, high = (directly(text, **{name: POINT[name] + d}) for d in (-1e-6, 0, 1e-6))
    return (high - low) / 2e-6 if abs(high - 2 * middle + low) < 1e-8 else None


@settings(max_examples=300)
@given(expressions)
def test_parsing_agrees_with_python(text):
    at = {"time": [POINT["t"]], "state": [POINT["x"], POINT["y"]]}
    assert evaluate(model_of([text]).drift[2], at) == pytest.approx(directly(text), abs=1e-12)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.lists(grown(expressions), min_size=25, max_size=25, unique=True))
def test_compiled_values_and_derivatives_agree_with_python(texts):
    probe = Probe(CompiledModel(model_of(texts)))
    probe.move(POINT["t"], np.array([[POINT["x"]], [POINT["y"]]]))
    g, J = (probe.values(term)[:, 0] for term in (probe.terms.g, probe.terms.J))
    for i, text in enumerate(texts, start=2):
        assert g[i] == pytest.approx(directly(text), abs=1e-12), text
        entries = slice(*probe.terms.J.first[i : i + 2])
        row = dict(zip(probe.terms.J.by[entries], J[entries], strict=True))
        for by, name in enumerate("xy"):
            if (expected := slope(text, name)) is not None:
                assert row.get(by, 0) == pytest.approx(expected, rel=1e-5, abs=1e-6), text


@pytest.mark.parametrize(
    "text",
    ["sin(x)", "cos(x)", "exp(x)", "tanh(x)", "log(x)", "x^a", "a^x", "x^y", "x^(2*a/a + 1)"]
    + [f"{name}(x)" for name in ["log10", "log1p", "expm1", "exprel", "asinh", "acosh", "atanh"]]
    + ["erf(x)", "erfc(x)", "atan2(x, y)", "atan2(y, x)", "floor(x)"],
)
def test_elementary_functions_agree_with_numpy_everywhere(text):
    rng, probe = np.random.default_rng(0), Probe(CompiledModel(model_of([text])))
    odd = [0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 709.7, -745, 1e6, 1e22, np.pi, np.pi / 2]
    wide = rng.choice([-1, 1], 3200) * 10 ** rng.uniform(-12, 8, 3200)
    points = np.concatenate([np.resize(odd, 32), rng.uniform(-8, 8, 3200), wide])
    for x in points.reshape(-1, 32):
        y = rng.uniform(-3, 3, 32)
        probe.move(0, np.array([x, y]))
        with np.errstate(all="ignore"):
            expected = eval(text.replace("^", "**"), NUMPY | POINT | {"x": x, "y": y})
        tolerance = {"erfc": 3e-13, "erf(": 2e-14, "atan": 2e-14, "expr": 2e-15}.get(
            text[:4], 1e-15
        )
        found, tolerance = probe.values(probe.terms.g)[2], 2e-14 if "^" in text else tolerance
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-305)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^-4", 1 / 16),
        ("2**-4", 1 / 16),
        ("1/16", 1 / 16),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("8/4/2", 1),
    ],
)
def test_numbers(text, value):
    assert number(text) == value


def model_or_clear_error(text):
    """Anything but a one-line InputError fails the test."""
    try:
        assert generate(model_with(read_document(text), {}, "model"))["terms"]["g"]["listing"]
    except InputError as error:
        assert len(str(error).splitlines()) == 1


WORDS = [
    *[
        "x",
        "t",
        "W",
        "a",
        "0",
        "1",
        "2",
        "1e308",
        ".5",
        "+",
        "-",
        "*",
        "/",
        "^",
        "(",
        ")",
        ",",
        "<",
        "==",
    ],
    "sqrt(",
    "log(",
    "min(",
    "where(",
]
soup = (
    st.lists(st.sampled_from(WORDS), max_size=8).map(" ".join) | expressions | st.text(max_size=8)
)
values = st.recursive(
    soup | st.none(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["x", "W", "a", "file", "coordinates", "mass", "noise"]), inner
        )
    ),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text() | st.text("xs:-[]{}&*!|>#'\"\t\n ,?%@<"))
def test_any_text_gives_a_model_or_a_clear_error(text):
    model_or_clear_error(text)


@pytest.mark.slow
@settings(max_examples=400)
@given(soup, soup, st.dictionaries(st.sampled_from(KEYS), values, max_size=1))
def test_any_document_gives_a_model_or_a_clear_error(drift, noise, changes):
    document = {"parameters": {"a": 2}, "states": {"x": 1, "y": 2}, "drift": {"x": drift, "y": 0}}
    model_or_clear_error(yaml.safe_dump(document | {"diffusion": {"W": {"x": noise}}}))
    document["drift"]["x"] = "-x"
    model_or_clear_error(yaml.safe_dump(document | changes))
