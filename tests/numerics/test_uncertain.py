"""Uncertain parameters in whole runs: correlation, masses, spectra, tables, suites and shares."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_same_bits, command, model_file, summary_in

from gcm.runner import InputError, load, plot, run

KNOWN = {c["name"]: c for c in json.loads((ROOT / "tests/data/uncertain.json").read_text())}
AT_REST = {"states": {"x": 0}, "drift": {"x": 0}, "dt": 1, "t_end": 1}


def means(model, **settings):
    settings = {"ensemble": 2**14, "sampling": "sobol", "reference": "none"} | settings
    return run(model=model, **settings).summary["observables"]


def assert_near(entry, truth, slack=1e-9):
    assert abs(entry["mean"] - truth) <= 4.5 * entry["stderr"] + slack * abs(truth)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    case, has_shares = KNOWN[name], isinstance(KNOWN[name]["truth"], dict)
    summary = run(model=case["model"], tolerance=case["tolerance"], sensitivity=has_shares).summary
    assert summary["tolerance"]["met"]
    if has_shares:
        found = summary["sensitivity"]["q"]
        assert found.keys() == case["truth"].keys()
        for factor, truth in case["truth"].items():
            assert {kind: found[factor][kind] for kind in truth} == pytest.approx(truth, abs=0.02)
    else:
        assert summary["observables"]["q"]["mean"] == pytest.approx(
            case["truth"], case["tolerance"]
        )


def test_a_copula_keeps_each_law_and_its_sign():
    model = {"parameters": {"a": "exponential(1)", "b": "lognormal(0, 0.5)", "c": "-uniform(0, 1)"}}
    model |= {"correlation": {"a": {"b": 0.6}, "c": {"b": 0.5}}, "observables": {"q": "a"}}
    result = run(model=model, ensemble=20_000, store={"paths": "all"})
    assert result.parameter == ["a", "b", "c"]
    a, b, c = result.parameter_values.T
    np.testing.assert_array_equal(a, result.observable_trajectories[:, -1, 0])
    normals = stats.norm.ppf([stats.expon.cdf(a), stats.lognorm(0.5).cdf(b), 1 + c])
    assert np.cov(normals) == pytest.approx(
        np.array([[1, 0.6, 0], [0.6, 1, 0.5], [0, 0.5, 1]]), abs=4 * math.sqrt(2 / 20_000)
    )
    stated = result.summary["correlations"][0]
    assert stated["of_values"] == pytest.approx(np.corrcoef(a, b)[0, 1], abs=0.03)


def test_coupled_random_masses():
    structure = {"coordinates": ["u", "w", "z"], "force": [1, 0, 3]}
    structure["mass"] = [["m", 0.5, 0], [0.2, 1, 0], [0, 0, 2]]
    model = {"parameters": {"m": "uniform(1, 2)"}, "second_order": structure, "dt": 1, "t_end": 1}
    result = run(model=model, ensemble=8, reference="none")
    for (m,), ends in zip(result.parameter_values, result.trajectories[:, -1], strict=True):
        mass = [[m, 0.5, 0], [0.2, 1, 0], [0, 0, 2]]
        assert ends[1::2] == pytest.approx(np.linalg.solve(mass, [1, 0, 3]))


@pytest.mark.parametrize(
    "spectrum, variance",
    [
        ({"density": "a^2*exp(-f)", "band": [0, 1]}, lambda a: a**2 * (1 - 1 / math.e)),
        ({"table": [[1, 2], [2, 2]], "scale": "a"}, lambda a: 2 * a),
        (
            {"density": "exp(-omega/a)", "band": [1, 6], "angular": True},
            lambda a: a * (np.exp(-1 / a) - np.exp(-6 / a)),
        ),
    ],
)
def test_each_path_has_the_spectrum_of_its_own_parameters(spectrum, variance):
    model = AT_REST | {"parameters": {"a": "uniform(0.5, 3)"}, "spectra": {"u": spectrum}}
    model["observables"] = {"all": "u^2", "of_high": "u^2*(a > 2)"}
    found, a = means(model, dt=0.125, t_end=2), np.linspace(0.5, 3, 100_001)
    assert_near(found["all"], variance(a).mean(), 1e-3)
    assert_near(found["of_high"], (variance(a) * (a > 2)).mean(), 1e-3)


def test_samples_keep_their_rows_and_repeat_without_the_file():
    model_file("Posterior draws\n;k;c;spare\n0;1,5;10;0\n1;2,5;20;0\n2;3,5;30;0\n", "table.csv")
    model = {"parameters": {"k": 9}, "samples": "table.csv", "observables": {"q": "k*c"}}
    result = run(model=model, ensemble=4096, sampling="sobol", out="first", plots=False)
    assert {tuple(row) for row in result.parameter_values} == {
        (1.5, 10, 0),
        (2.5, 20, 0),
        (3.5, 30, 0),
    }
    assert_near(result.summary["observables"]["q"], 170 / 3)
    assert (
        "gives k, in place" in result.summary["notes"][0] and "spare" in result.summary["notes"][1]
    )
    Path("table.csv").unlink()
    run(repeat="first", out="again")
    assert_same_bits("first", "again")


def test_a_suite_of_records_and_its_partner():
    for k, level in enumerate((1, 2, 6)):
        model_file(f"t,a\n0,{level}\n{k + 1},{level}\n", f"records/x{k}.csv")
        model_file(f"t,a\n0,{-level}\n4,{-level}\n", f"records/y{k}.csv")
    inputs = {"u": {"file": "records/x*.csv", "scale": 2}}
    inputs["w"] = {"file": [f"records/y{k}.csv" for k in range(3)], "paired_with": "u"}
    model = {"states": {"x": 0}, "drift": {"x": "w"}, "inputs": inputs, "dt": 0.5, "t_end": 3}
    model["observables"] = {"high": "peak(u)"}
    result = run(model=model, ensemble=96, reference="none", out="first", plots=False)
    levels = np.array([1, 2, 6])[result.parameter_values[:, 0].astype(int) - 1]
    assert set(levels) == {1, 2, 6} and result.parameter == ["record of u"]
    assert result.trajectories[:, -1, 0] == pytest.approx(-3 * levels)
    assert result.observable_trajectories[:, -1, 0] == pytest.approx(2 * levels)
    assert sum("outlasts" in note for note in result.summary["notes"]) == 1
    shutil.rmtree("records")
    run(repeat="first", out="again")
    assert_same_bits("first", "again")


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_factors_are_families_correlated_sets_and_the_noise(sampling):
    """The variances are 2 for the family, 3 for the pair, and 1 each for start, jumps and W."""
    model = {"indices": {"i": "1..2"}, "correlation": {"a": {"b": 0.5}}, "dt": 0.5, "t_end": 1}
    model["parameters"] = dict.fromkeys(["k[i]", "a", "b"], "normal(0, 1)") | {"both": "a + b"}
    model |= {"states": {"x": "normal(100, 1)"}, "drift": {"x": "k[1] + k[2] + both"}}
    model |= {"diffusion": {"W": {"x": 1}}, "events": {"hit": {"rate": 1, "set": {"x": "x + 1"}}}}
    model["observables"] = {"q": "x"}
    summary = run(model=model, sensitivity=True, ensemble=2**15, sampling=sampling).summary
    found = summary["sensitivity"]["q"]
    assert found.keys() == {"k", "a+b", "noise"}
    for factor, truth in ("k", 2 / 8), ("a+b", 3 / 8), ("noise", 3 / 8):
        for kind in "first", "total":
            stderr = found[factor][f"{kind}_stderr"]
            assert abs(found[factor][kind] - truth) < 4.5 * stderr < 0.05


def test_the_failing_paths_lie_at_the_design_point():
    model = {"parameters": {"R": "normal(25, 3)", "S": "normal(0, 4)", "idle": "uniform(0, 1)"}}
    summary = run(model=model | {"observables": {"q": "S > R"}}, tolerance=0.1).summary
    assert summary["observables"]["q"]["mean"] == pytest.approx(stats.norm.sf(5), rel=0.1)
    found, excess = summary["rare"]["q"]["parameters"], stats.norm.isf(stats.norm.sf(5) / 2)
    assert found["R"]["median"] == pytest.approx(25 - 3 * 0.6 * excess, abs=0.5)
    assert found["S"]["median"] == pytest.approx(4 * 0.8 * excess, abs=0.5)
    assert found["idle"]["rank"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_a_model_with_no_states_from_the_command_with_shards_and_a_sweep():
    model_file("""
        parameters: {m: 2, a: "gamma(mean=m, cov=0.5)", b: "uniform(0, 1)"}
        observables: {q: a + b}
    """)
    line = "model=model.yaml sensitivity=true ensemble=20000"
    said = command(f"{line} out=whole").stdout
    assert "what q varies with" in said and "dt=" not in said
    assert "What matters" in plot(load("whole"), "sensitivity").get_suptitle()
    assert "sensitivity.png" in Path("whole/report.html").read_text()
    said = command(f"-m {line} shards=2 model.parameters.m=2,4 out=sweep").stdout
    assert "share of a" in said and "dt=" not in said and "step" not in said
    split, larger = (job["sensitivity"]["q"]["a"] for job in summary_in("sweep")["jobs"])
    assert split == pytest.approx(summary_in("whole")["sensitivity"]["q"]["a"])
    assert abs(larger["total"] - 48 / 49) < 4.5 * larger["total_stderr"]


NORMALS = dict.fromkeys("abc", "normal(0, 1)")
ONLY_K = {"file": "table.csv", "columns": ["k"]}


@pytest.mark.parametrize(
    "changes, settings, said",
    [
        ({"correlation": {"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}}, {}, "positive semi-def"),
        (
            {"parameters": NORMALS | {"k": 1}, "correlation": {"a": {"k": 0.5}}},
            {},
            "k is not random",
        ),
        ({"parameters": NORMALS | {"k": "a*b"}, "correlation": {"k": {"c": 0.5}}}, {}, "one law"),
        ({"inputs": {"u": {"file": "records/*.AT2"}}}, {}, "matches no record"),
        ({"samples": {"file": "table.csv", "columns": ["kk"]}}, {}, "unknown column 'kk'"),
        ({"samples": "table.csv"}, {}, "'log p' is no name"),
        ({"second_order": {"coordinates": ["u"], "mass": ["2 + a"]}}, {}, "can be 0 or less"),
        ({"spectra": {"u": {"density": "a + f", "band": [0, 1]}}}, {}, "finite and 0 or more"),
        (
            {"parameters": {"k": 2}, "samples": ONLY_K, "indices": {"i": "1..k"}},
            {},
            "'k' is random, so it cannot set a range",
        ),
        ({"parameters": {"a": 1, "k": [1, 2]}, "samples": ONLY_K}, {}, "k has elements"),
        ({"parameters": {"a": 1, "k": 1}, "samples": ONLY_K}, {"parameters": {"k": 2}}, "gives it"),
        ({"samples": "german.csv"}, {}, "decimals or thousands"),
        ({"states": None, "drift": None, "observables": {"q": "a*t"}}, {}, "time passes"),
        ({"second_order": {"coordinates": ["u"], "mass": ["5 + a - b"]}}, {}, "0 or less"),
        (
            {"second_order": {"coordinates": ["u", "w"], "mass": [["3 + a", 0.1], [0.1, "3 + a"]]}},
            {},
            "0 or less",
        ),
        ({"parameters": NORMALS | {"k": "exponential(2 + a)"}}, {}, "out of its range on 2.2"),
        ({"parameters": NORMALS | {"k": "triangular(-9, a, 1)"}}, {}, "out of its range on 15.8"),
        ({"parameters": {"a": 1}}, {"sensitivity": True}, "is random"),
        ({}, {"sensitivity": True, "rare": "q"}, "needs ordinary paths"),
    ],
)
def test_refusals(changes, settings, said):
    model_file("k,log p\n1,2\n3,4\n", "table.csv")
    model_file("k;z\n12.500;0,02\n980;0,03\n", "german.csv")
    model = AT_REST | {"parameters": NORMALS, "observables": {"q": "a > 1"}} | changes
    with pytest.raises(InputError, match=said):
        run(model=model, **settings)


def test_a_column_replaces_a_zero_of_a_list():
    model_file("k[1],k[2]\n1,2\n3,4\n", "table.csv")
    model = {"parameters": {"k": [0, 0]}, "samples": "table.csv", "indices": {"i": "1..2"}}
    found = run(model=model | {"observables": {"q": "sum(k[i] for i)"}}, tolerance=0.01)
    assert found.summary["observables"]["q"]["mean"] == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("seed", [0, 8])
def test_a_rare_event_finds_the_extreme_rows_of_a_table(seed):
    resistance = np.random.default_rng(3).normal(10, 1, 4000)
    np.savetxt("table.csv", resistance, header="R", comments="")
    model = {"samples": "table.csv", "parameters": {"S": "normal(4, 0.7)"}}
    found = run(model=model | {"observables": {"q": "S > R"}}, tolerance=0.1, seed=seed).summary
    truth = stats.norm(4, 0.7).sf(resistance).mean()
    assert found["observables"]["q"]["mean"] == pytest.approx(truth, rel=0.2)


def test_a_tolerance_meets_the_outliers_of_a_table():
    losses = np.append(np.linspace(9, 11, 50_000), 1e5)
    np.savetxt("table.csv", losses, header="loss", comments="")
    found = run(model={"samples": "table.csv", "observables": {"q": "loss"}}, tolerance=0.02)
    assert found.summary["observables"]["q"]["mean"] == pytest.approx(losses.mean(), rel=0.04)


def test_a_correlation_keeps_its_sign_where_another_draw_switches_a_parameter_off():
    parameters = {"on": "uniform(0, 1) < 0.3", "a": "normal(0, 1)", "b": "on*exponential(5)"}
    model = {"parameters": parameters, "correlation": {"a": {"b": 0.8}}, "observables": {"q": "a"}}
    assert run(model=model).summary["correlations"][0]["of_values"] > 0.2


def test_records_go_by_the_values_of_their_numbers():
    for number in 1, 2, 10:
        for ending in "_H", "-V":
            model_file(f"t,a\n0,{number}\n2,{number}\n", f"RSN{number}{ending}.csv")
    inputs = {"g": {"file": "*_H.csv"}, "h": {"file": "*-V.csv", "paired_with": "g"}}
    found = run(model=AT_REST | {"inputs": inputs, "observables": {"q": "g == h"}})
    assert found.summary["observables"]["q"]["mean"] == 1


def test_a_rare_event_that_few_rows_of_several_columns_carry_is_not_called_met():
    table = np.random.default_rng(2).normal(10, 1, (2000, 3))
    np.savetxt("table.csv", table, header="R A B", comments="")
    model = {"samples": "table.csv", "observables": {"q": "S > R"}}
    found = run(model=model | {"parameters": {"S": "normal(3.5, 0.7)"}}, tolerance=0.1, seed=2)
    assert "A few rows" in found.summary["tolerance"]["reason"]
    found = run(model=model | {"parameters": {"S": "normal(-5, 3)"}}, tolerance=0.1).summary
    assert found["tolerance"]["met"]
    truth = stats.norm(-5, 3).sf(table[:, 0]).mean()
    assert found["observables"]["q"]["mean"] == pytest.approx(truth, rel=0.2)
