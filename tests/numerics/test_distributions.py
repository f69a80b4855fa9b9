"""Quantiles, densities, covariances and spectra, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import integrate, linalg, signal, stats
from support import assert_same_bits, command, refusal

from gcm.runner import InputError, load, plot, run, sweep

WIENER = {
    "states": {"x": 0},
    "drift": {"x": 0},
    "diffusion": {"W": {"x": 1}},
    "dt": 0.5,
    "t_end": 1,
}
LINEAR = {
    "parameters": {"s": 0.5},
    "states": {"x": 0, "v": 0},
    "drift": {"x": "v", "v": "-4*x - v/2"},
}
LINEAR |= {"diffusion": {"W": {"v": "s"}}, "dt": 0.05, "t_end": 100}
ALL = {"distribution": True, "covariance": True, "spectrum": True}


def measured(model, measure=None, **settings):
    settings = {"ensemble": 1e6, "reference": "none", "store": {"paths": 0}} | settings
    return run(model=model, measure=measure or {"distribution": True}, **settings)


SHAPES = {
    "x": stats.norm(),
    "exp(3*x)": stats.lognorm(3),
    "1e-6 + 1e-14*x": stats.norm(1e-6, 1e-14),
    "x^2": stats.chi2(1),
    "-5 - exp(x)": None,
    "tan(pi/2*erf(x/sqrt(2)))": stats.cauchy(),
    "sign(x + 0.3) + 1e-4*x": None,
}


@pytest.mark.slow
def test_binning_costs_less_than_sampling_for_any_shape():
    model = WIENER | {"observables": {f"q{i}": text for i, text in enumerate(SHAPES)}}
    result = measured(model, store={"paths": "all", "points": 2})
    for i, (text, law) in enumerate(SHAPES.items()):
        found, stderr = result.quantile[-1, 1 + i], result.quantile_stderr[-1, 1 + i]
        unbinned = np.quantile(result.observable_trajectories[:, -1, i], result.probability)
        assert (np.abs(found - unbinned) < stderr).all(), text
        if law:
            p = result.probability
            assert stderr == pytest.approx(
                np.sqrt(p * (1 - p) / 1e6) / law.pdf(law.ppf(p)), rel=0.5
            )
            assert (np.abs(found - law.ppf(p)) < 4 * stderr).all(), text
        assert result.density[1 + i] @ result.density_width[1 + i] == pytest.approx(1)


def test_constants_indicators_and_a_spread_that_grows():
    model = WIENER | {"drift": {"x": "8*x"}, "dt": 1 / 64}
    model["observables"] = {"same": "0.3 + 0*x", "up": "x > 0.84*746", "rare": "x > 2.8*746"}
    result = measured(model, ensemble=200_000)
    std = np.sqrt(np.expm1(16 * result.time) / 16)
    assert result.quantile[:, 0, 6] == pytest.approx(stats.norm.ppf(0.95) * std, rel=0.02)
    assert (result.quantile[:, 1] == 0.3).all()
    assert result.quantile[-1, 2:].tolist() == [[0] * 6 + [1] * 3, [0] * 8 + [1]]
    assert result.density[2, :2] == pytest.approx([0.8, 0.2], abs=0.005)


def test_a_quantile_with_too_few_paths_beyond_it_is_nan():
    assert np.isnan(measured(WIENER, ensemble=200).quantile[-1, 0]).tolist() == [
        1,
        1,
        *[0] * 5,
        1,
        1,
    ]


@pytest.mark.parametrize(
    "settings", [{"correction": "weights"}, {"sampling": "sobol", "ensemble": 2**17}]
)
def test_paths_count_with_their_weights(settings):
    model = WIENER | {"states": {"x": 3}, "drift": {"x": "-x"}, "dt": 0.125}
    result = measured(model, ALL, **{"ensemble": 200_000} | settings)
    law = stats.norm(3 / np.e, np.sqrt((1 - np.exp(-2)) / 2))
    errors = np.abs(result.quantile[-1, 0] - law.ppf(result.probability))
    assert (errors < 4 * result.quantile_stderr[-1, 0] + 0.003).all()
    assert result.covariance[:, 0, 0] == pytest.approx(result.std[:, 0] ** 2)


def test_a_tilt_reaches_a_far_tail_of_the_reliability_curve():
    model = WIENER | {"tilt": {"W": 4}, "observables": {"top": "peak(x)"}}
    result = measured(model, ensemble=100_000)
    far = (result.exceedance_at[1] > 3) & (result.exceedance_at[1] < 6)
    errors = (result.exceedance[1] - 2 * stats.norm.sf(result.exceedance_at[1]))[far]
    assert far.sum() > 20
    assert (np.abs(errors) < 4 * result.exceedance_stderr[1, far]).all()
    assert np.isnan(result.quantile[-1, 0, 0])


def test_a_double_well_has_the_gibbs_density():
    model = LINEAR | {"drift": {"x": "v", "v": "x - x^3 - v"}, "t_end": 60}
    measure = {"distribution": True, "start": 20}
    result = measured(
        model, measure, parameters={"s": 0.7}, ensemble=10_000, correction="parabolic"
    )

    def gibbs(x):
        return np.exp((x**2 - x**4 / 2) / 0.49)

    at, half, mass = (
        result.density_at[0],
        result.density_width[0] / 2,
        integrate.quad(gibbs, -4, 4)[0],
    )
    truth = np.array(
        [
            integrate.quad(gibbs, a - h, a + h)[0] / (2 * h * mass)
            for a, h in zip(at, half, strict=True)
        ]
    )
    scores = ((result.density[0] - truth) / result.density_stderr[0])[truth > 1e-3]
    assert np.abs(scores).max() < 5
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 2
    x, v = np.meshgrid(result.joint_first, result.joint_second, indexing="ij")
    both = gibbs(x) / mass * stats.norm.pdf(v, scale=0.245**0.5)
    assert np.abs(result.joint_density - both).max() < 0.05 * both.max()


def test_the_covariance_equations():
    result = measured(
        LINEAR, {"covariance": True}, t_end=2, ensemble=200_000, correction="parabolic"
    )
    J = np.array([[0, 1], [-4, -0.5]])
    steady = linalg.solve_continuous_lyapunov(J, -np.diag([0, 0.25]))
    for t, found in zip(result.time[1:], result.covariance[1:], strict=True):
        exact = steady - linalg.expm(J * t) @ steady @ linalg.expm(J * t).T
        scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
        assert (np.abs(found - exact) < 4 * scale * (2 / 200_000) ** 0.5).all()


def test_a_linear_oscillators_spectrum():
    settings = {
        "ensemble": 2000,
        "t_end": 220,
        "store": {"points": 2201},
        "correction": "parabolic",
    }
    result = measured(
        LINEAR | {"drift": {"x": "v", "v": "9 - 4*x - v/2"}},
        {"spectrum": True, "start": 20},
        **settings,
    )
    omega, low = 2 * np.pi * result.frequency, slice(2, 200)
    exact = 2 * 0.25 / np.abs(4 - omega**2 + 0.5j * omega) ** 2
    assert result.spectrum[low, 0] == pytest.approx(exact[low], rel=4.5 / 2000**0.5)
    assert result.spectrum.sum(axis=0) * result.frequency[1] == pytest.approx(
        [1 / 16, 1 / 4], rel=0.02
    )
    assert not result.summary["notes"]


def test_one_long_path_has_scipys_spectrum():
    result = measured(LINEAR, {"spectrum": True}, ensemble=1, t_end=409.55, store={"points": "all"})
    x = result.trajectories[0, :, 0]
    frequency, power = signal.welch(x - x.mean(), 20, nperseg=2048, detrend=False)
    assert result.frequency == pytest.approx(frequency)
    assert result.spectrum[:, 0] == pytest.approx(power)


@pytest.mark.parametrize("points", [71, 31])
def test_aliasing_is_named(points):
    notes = measured(LINEAR, {"spectrum": True}, ensemble=200, store={"points": points}).summary[
        "notes"
    ]
    assert any("aliased" in note and "store.points" in note for note in notes)


def test_the_gap_to_the_reference():
    model = WIENER | {"states": {"x": 2}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 0.5}}}
    result = measured(model, scheme="ml", reference="fine", ensemble=200_000)
    x = np.linspace(-2, 3, 2000)
    ours, true = stats.norm(0.5, 0.5 * 0.625**0.5), stats.norm(2 / np.e, 0.5 * 0.4323**0.5)
    gap = result.summary["distribution"]["x"]["gap"]
    assert gap == pytest.approx(np.abs(ours.cdf(x) - true.cdf(x)).max(), abs=4 / 200_000**0.5)


LINE = "model=bouc_wen t_end=1 ensemble=3000 measure.distribution=true measure.covariance=true"
LINE += " measure.spectrum=true measure.start=0.5 reference.refine=2"
PLOTS = ["quantiles", "density", "joint", "exceedance", "spectrum"]


@pytest.mark.slow
def test_threads_shards_files_and_plots():
    assert "final quantiles" in command(f"{LINE} out=run").stdout
    command("--repeat run/result.h5 threads=1 plots=false out=again")
    command(f"-m {LINE} shards=3 plots=false out=sharded")
    assert_same_bits("run", "again")
    for name in "quantile", "density", "covariance", "spectrum", "joint_density":
        np.testing.assert_allclose(load("sharded")[name], load("run")[name], 1e-8, 1e-14)
    assert all(Path(f"run/{name}.png").exists() for name in PLOTS)
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as stored:
        data = load("run").to_xarray()
        assert set(data.data_vars) == set(stored.data_vars)
        assert all(data[name].equals(stored[name]) for name in data.data_vars)


@pytest.mark.slow
def test_a_sweep_from_python_and_its_overlays():
    found = sweep(
        model=LINEAR, parameters={"s": np.array([0.5, 1])}, t_end=5, measure=ALL, out="both"
    )
    assert [row["s"] for row in found.table] == [0.5, 1]
    assert found[1].std == pytest.approx(2 * found[0].std)
    assert found.table[1]["x.std"] == found[1].std[-1, 0]
    assert all(Path(f"both/{name}.png").exists() for name in PLOTS)
    assert len(plot(found, "spectrum").axes[0].lines) == 2
    assert "x.std" in repr(found)
    assert len(sweep(t_end=1, scheme=["ml"])) == 1


def test_a_result_shows_and_draws_itself():
    result = run(model=WIENER | {"name": "<b>"}, measure={"distribution": True})
    assert "x has mean" in str(result)
    assert "<b>" not in result._repr_html_()
    assert plot(result, "density", "density.pdf")._repr_png_().startswith(b"\x89PNG")
    assert Path("density.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="need `measure`"):
        plot(result, "spectrum")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("measure.start=1", "read only with"),
        ("measure.spectrum=true measure.start=11", "from 0 to t_end"),
        ("measure.spectrum=true store.points=5", "raise store.points"),
        ("measure.distribution=maybe", "true or false"),
        ("measure.distribution=true dt=1e-7 store.points=all store.paths=0", "lower store.points"),
    ],
)
def test_bad_settings(words, message):
    assert message in refusal(words)


def test_stopped_paths_share_one_value():
    model = WIENER | {"events": {"hit": {"when": "x > 1", "stop": True}}, "dt": 0.02}
    result = measured(model, ensemble=40_000, reference={"name": "fine", "refine": 2})
    assert result.summary["distribution"]["x"]["gap"] < 4 / 40_000**0.5
    x, width, density = result.density_at[0], result.density_width[0], result.density[0]
    near = (x > 0.8) & (x + width < 1)
    exact = (stats.norm.pdf(x) - stats.norm.pdf(2 - x))[near] @ width[near]
    assert density[near] @ width[near] == pytest.approx(exact, abs=4 * (exact / 40_000) ** 0.5)


def test_separate_values_keep_their_places():
    model = WIENER | {"observables": {"a": "0.1*(x > 0)", "b": "0.25*floor(x)"}}
    result = measured(model, ensemble=40_000)
    chances = result.density * result.density_width
    for i, value, chance in (1, 0.1, 0.5), (2, -0.25, 0.3413), (2, 0.25, 0.1359):
        assert chances[i, np.isclose(result.density_at[i], value)] == pytest.approx(
            [chance], abs=0.01
        )


def test_a_peak_too_narrow_for_the_record_is_named():
    result = measured(LINEAR, {"spectrum": True, "start": 20}, t_end=32, ensemble=200)
    assert any("longer record" in note for note in result.summary["notes"])
