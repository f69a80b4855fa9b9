"""The planner, driven by made-up runs whose true errors are known. Nothing is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from gcm.runner.numerics.tolerance.actions import Cause, CrossCheck, Final, Outcome, Stop, Trial
from gcm.runner.numerics.tolerance.evidence import Evidence
from gcm.runner.numerics.tolerance.goal import CHOOSABLE, Goal
from gcm.runner.numerics.tolerance.planning.planner import next_action
from gcm.runner.numerics.tolerance.problem import Problem
from gcm.runner.numerics.tolerance.readings import Reading

TOLERANCE = 0.01


def problem(*given, budget=1e10, **fields):
    free = tuple(key for key in CHOOSABLE if key not in given)
    return Problem(Goal(TOLERANCE, 0, ("q",), budget, free, 0), dt=0.1, t_end=10, **fields)


def search(asked, bias, std=1.0, faults=lambda step: {}, contradicts=lambda step: False):
    """The truth is 1, and a step gives 1 + bias(step). Adaptive steps take three tries each."""
    outcomes = []
    while not isinstance(run := next_action(asked, outcomes), Stop):
        step = run.step.finer() if isinstance(run, Trial) else run.step
        tries = [asked.steps_at(s.level) * (3 if s.adapts else 1) for s in (run.step, step)]
        stderr, no = np.array([std / run.paths**0.5]), np.array([False])
        reading = Reading(
            paths=run.paths,
            value=np.array([1 + bias(step)]),
            stderr=stderr,
            sampling=2 * stderr,
            change=np.array([bias(run.step) - bias(step)]),
            noise=stderr / 100,
            is_probability=no,
            is_heavy=no,
            is_constant=no,
            coarse_tries=tries[0],
            tries=tries[1],
        )
        work = run.paths * (sum(tries) if isinstance(run, Trial) else tries[0])
        is_at_odds = isinstance(run, CrossCheck) and contradicts(step)
        outcomes.append(Outcome(run, replace(reading, **faults(step)), work, is_at_odds))
    evidence = Evidence(asked, outcomes)
    return run, evidence.finals[-1], evidence


def of_order(order, size=0.05):
    return lambda step: size * 2.0 ** (-order * step.level)


@pytest.mark.parametrize("order", [0.5, 1, 2])
@pytest.mark.parametrize("size", [-0.05, 1e-4, 0.05])
def test_the_bound_covers_the_true_error_and_fits(order, size):
    bias = of_order(order, size)
    stop, final, evidence = search(problem(), bias)
    bound = evidence.bound(final.run.step)[0]
    assert stop.cause is None
    assert abs(bias(final.run.step)) <= bound
    assert bound + final.reading.sampling <= TOLERANCE * final.reading.value
    assert isinstance(evidence.outcomes[-1].run, CrossCheck)


def test_an_easy_problem_takes_the_coarsest_fixed_step():
    _, final, evidence = search(problem(), of_order(2, 1e-6))
    assert final.run.step.level == problem().coarsest
    assert not any(step.adapts for step in evidence.rungs)


def test_the_next_action_follows_from_the_outcomes_alone():
    outcomes = search(problem(), of_order(1))[2].outcomes
    for count in reversed(range(len(outcomes))):
        assert next_action(problem(), outcomes[:count]) == outcomes[count].run


def blind(step):
    """Fixed steps agree on a wrong answer, down to a level that no budget reaches."""
    return of_order(1, 0.01)(step) if step.adapts else -0.8


def too_long(step):
    return {"too_long": float(not step.adapts)}


def test_steps_that_are_too_long_are_not_believed_however_well_they_agree():
    stop, final, _ = search(problem(), blind, faults=too_long)
    assert stop.cause is None
    assert final.run.step.adapts


@pytest.mark.parametrize("given", [("adapt",), ("dt", "adapt")])
def test_nor_where_they_may_not_adapt(given):
    stop, _, evidence = search(problem(*given), blind, faults=too_long)
    assert stop.cause is Cause.UNRESOLVED
    assert not any(step.adapts for step in evidence.rungs)


def test_adapt_is_taken_where_it_is_cheaper():
    def bias(step):
        return of_order(1, 0.01 if step.adapts else 3)(step)

    stop, final, _ = search(problem(), bias)
    assert (stop.cause, final.run.step.adapts) == (None, True)


def test_a_limit_that_is_set_is_kept_while_dt_is_chosen():
    stop, final, _ = search(problem("adapt", limit=0.02), of_order(1))
    assert (stop.cause, final.run.step.limit) == (None, 0.02)
    assert final.run.step.level > 2


def test_a_ladder_that_jumps_about_shows_no_trend():
    def bias(step):
        return -0.5 if step.level == -1 else 0.3 if step.level < 3 else 0.0

    stop, final, _ = search(problem("adapt"), bias)
    assert stop.cause is None
    assert bias(final.run.step) == 0


def test_a_constant_target_counts_only_once_the_states_have_settled():
    def faults(step):
        return {"is_constant": np.array([True]), "have_states_settled": step.level > 5}

    _, final, _ = search(problem("adapt"), lambda step: 0.5 * (step.level < 4), faults=faults)
    assert final.run.step.level >= 4


def test_a_contradiction_sends_the_ladder_further():
    def is_in_step(step):
        return step.level < 3

    stop, final, _ = search(problem("adapt"), lambda s: 1.0 * is_in_step(s), contradicts=is_in_step)
    assert stop.cause is None
    assert not is_in_step(final.run.step)


def test_lost_paths_call_for_an_implicit_scheme():
    def faults(step):
        return {"lost": 10 * (step.milstein == "ml")}

    stop, final, _ = search(problem(), of_order(2), faults=faults)
    assert (stop.cause, final.run.step.milstein) == (None, "siml")


@pytest.mark.parametrize(
    ("asked", "world", "cause"),
    [
        (problem(), {"std": 1e4}, Cause.BUDGET),
        (problem("dt", "adapt"), {}, Cause.STEP),
        (problem("ensemble", paths=100), {}, Cause.ENSEMBLE),
        (problem(), {"bias": lambda step: 0.1 * step.level}, Cause.UNSETTLED),
        (problem(), {"faults": lambda step: {"lost": 10}}, Cause.LOST),
    ],
)
def test_it_gives_up_early_with_a_cause_and_a_best_estimate(asked, world, cause):
    stop, final, evidence = search(asked, **{"bias": of_order(1)} | world)
    assert stop.cause is cause
    assert isinstance(final.run, Final)
    assert evidence.work < 0.2 * asked.goal.budget


def test_blind_steps_that_only_the_final_run_meets_send_it_to_adapt():
    outcomes = search(problem(), of_order(1))[2].outcomes
    first = next(i for i, outcome in enumerate(outcomes) if isinstance(outcome.run, Final))
    spoilt = replace(outcomes[first], reading=replace(outcomes[first].reading, blind=1))
    assert next_action(problem(), [*outcomes[:first], spoilt]).step.adapts


def test_rungs_that_lack_the_rare_paths_of_a_larger_run_bound_less():
    _, final, evidence = search(problem(), of_order(1))
    wide = replace(final, reading=replace(final.reading, spread=np.array([10.0])))
    later = Evidence(problem(), [wide if o is final else o for o in evidence.outcomes])
    assert later.bound(final.run.step)[0] > 10 * evidence.bound(final.run.step)[0]
