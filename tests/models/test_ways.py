"""How an observable's event is split into the ways that it can happen."""

import pytest
from support import model_from

from gcm.models.errors import InputError
from gcm.models.rare.scored import scored_model

PLANE = """
    parameters: {b: 3}
    states: {x: 0, y: 1}
    drift: {x: -x, y: -y}
    diffusion: {U: {x: 1}, W: {y: 1}}
    bounds: {y: [0, inf]}
    events: {out: {when: x > 5, stop: true}}
    observables: {q: "%s"}
    t_end: 1
"""


def scored(observable):
    return scored_model(model_from(PLANE % observable), "q")


@pytest.mark.parametrize(
    "observable, ways",
    [
        ("x > b", {"x > 3"}),
        ("2*(1 - x) > 8", {"x < -3"}),
        ("ever(abs(x) > b)", {"ever(x > 3)", "ever(x < -3)"}),
        ("ever(x^2 > 9)", {"ever(x > 3)", "ever(x < -3)"}),
        ("peak(abs(x)) > b", {"ever(x > 3)", "ever(x < -3)"}),
        ("ever(max(x, y) > b)", {"ever(x > 3)", "ever(y > 3)"}),
        ("max(x > b, y > 4)", {"x > 3", "y > 4"}),
        ("(x > b)*(y > 4)", {"x > 3 and y > 4"}),
        ("ever(abs(y) > b)", {"ever(y > 3)"}),  # its bound rules out the other side
        ("count(out)", {"ever(x > 5)"}),
        ("y*max(x - b, 0)", {"x > 3"}),
        ("x^2 + 1", {"ever(x > 5)"}),  # the stop may carry its mean
    ],
)
def test_ways(observable, ways):
    found = scored(observable)
    assert {found.way_text(way) for way in range(len(found.ways))} == ways


@pytest.mark.parametrize(
    "observable, is_lasting",
    [
        ("ever(x > b)", True),
        ("integral(x^2) > b", True),
        ("integral(x) > b", False),
        ("x > b", False),
    ],
)
def test_only_an_event_that_lasts_has_a_probability_over_time(observable, is_lasting):
    assert scored(observable).is_lasting == is_lasting


@pytest.mark.parametrize(
    "observable, message",
    [
        ("x^2 + 1", "What works is a test"),
        ("peak(x)", "What works is a test"),
        ("ever(y < -1)", "is 0 on every path"),
        ("*".join(f"(abs(x + {k}*y) > b)" for k in range(8)), "more than 128 ways"),
    ],
)
def test_refusals(observable, message):
    without_events = (PLANE % observable).replace("events:", "# events:")
    with pytest.raises(InputError, match=message):
        scored_model(model_from(without_events), "q")
