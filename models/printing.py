"""An expression as text for a report, with its parameters' values in place of their names."""

from .language.expressions import COMPARISONS, Expression, apply
from .model import Model

UNNAMED = "a random number"
_LONGEST = 60  # characters
_TEST, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each binds


def text_of(value: Expression, model: Model) -> str:
    text = _text(value, model)[0]
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _name(leaf: Expression, model: Model) -> str:
    if leaf.op == "count":
        return f"count({model.events[leaf.index].name})"
    if leaf.op == "delayed":
        delay = model.delays[leaf.index]
        return f"{model.states[delay.state]}(t - {delay.tau:.4g})"
    if leaf.op in ("draw", "mark"):
        return UNNAMED
    names = {"state": model.states, "input": tuple(model.inputs), "drawn": model.drawn_names}
    spectra = tuple(model.spectra)
    names["load"] = (*spectra, *(f"{spectra[k]}(t - {tau:.4g})" for k, tau, _ in model.lags))
    return names[leaf.op][leaf.index] if leaf.op in names else "t"


def _text(value: Expression, model: Model) -> tuple[str, int]:
    def bound(part: Expression, least: int) -> str:
        text, binding = _text(part, model)
        return text if binding >= least else f"({text})"

    op, args = value.op, value.args
    if value.is_number:
        return f"{value.value:.4g}", _ATOM if value.value >= 0 else _PRODUCT
    if not args:
        return _name(value, model), _ATOM
    if op == "+":
        terms = sorted((arg for arg in args if arg.value != 0), key=lambda arg: arg.is_number)
        return " + ".join(bound(term, _SUM) for term in terms).replace("+ -", "- "), _SUM
    if op == "*" and args[0].value == -1:
        rest = apply("*", *args[1:])
        if rest.op == "peak" and (inner := rest.args[0]).op == "*" and inner.args[0].value == -1:
            return f"lowest({bound(apply('*', *inner.args[1:]), _TEST)})", _ATOM
        return "-" + bound(rest, _PRODUCT), _PRODUCT
    if op == "*":
        return "*".join(bound(arg, _PRODUCT) for arg in args), _PRODUCT
    if op == "/":
        return f"{bound(args[0], _PRODUCT)}/{bound(args[1], _POWER)}", _PRODUCT
    if op == "^":
        return f"{bound(args[0], _ATOM)}^{bound(args[1], _ATOM)}", _POWER
    if op in COMPARISONS:
        return f"{bound(args[0], _SUM)} {op} {bound(args[1], _SUM)}", _TEST
    return f"{op}({', '.join(bound(arg, _TEST) for arg in args)})", _ATOM
