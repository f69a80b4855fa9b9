"""How spectra, delays and t_end are read, and what is refused."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import trapezoid
from support import assert_same_bits, command, model_file, model_from, refusal, summary_in

from gcm.models.errors import InputError
from gcm.models.files import load_model
from gcm.models.signals.lines import lines_of
from gcm.models.structure import structure

LOADED = "{parameters: {k: 2, r: 'normal(1, 1)'}, states: {x: 0}, drift: {x: u}, spectra: {u: %s}}"
DELAYED = "{parameters: {tau: 1, r: 'normal(1, 1)'}, states: {x: 0, y: 0}, drift: {x: '%s', y: 0}}"


def spectrum(entry):
    return model_from(LOADED % entry).spectra["u"]


@pytest.mark.parametrize(
    "entry, variance, top",
    [
        ("{density: k*f, band: [1, 3]}", 8, 3),
        ("{density: 1/sqrt(f), band: [0, 4], scale: k}", 8, 4),
        ("{density: omega, band: [0, 2], angular: true}", 2, 1 / math.pi),
        ("{table: [[1, 1], [10, 0.1]]}", math.log(10), 10),
        ("{table: [[1, 1], [10, 0.1]], band: [0, 2]}", math.log(2), 2),
        ("{table: [[0, 0], [2, 1], [3, 0]], between: linear}", 1.5, 3),
        ("{table: [[1, 1], [2, 2], [2, 8], [4, 4]]}", 1.5 + 16 * math.log(2), 4),
        ("{table: [[1, 1], [2, 2], [2, 8], [4, 4]], between: linear}", 13.5, 4),
        ("{table: [[1, 1], [2, 2], [2, 8], [4, 4]], band: [2, 3]}", 16 * math.log(1.5), 3),
        ("{table: [[1, 1], [2, 2], [2, 8], [4, 4]], band: [0, 2]}", 1.5, 2),
        ("{table: [[1, 0], [1, 3], [2, 3], [2, 0], [3, 0], [3, 1], [5, 1], [5, 0]]}", 5, 5),
    ],
)
def test_variances(entry, variance, top):
    found = spectrum(entry)
    assert (found.variance, found.band[1]) == pytest.approx((variance, top), rel=1e-6)
    assert lines_of(found, 5).variances.sum() == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("t_end", [0.3, 10, 500])
@pytest.mark.parametrize(
    "formula, low",
    [("1/f", 1e-6), ("1/f**2", 1e-5), ("1/f**5", 1e-5), ("1 + 1e9/(1 + (f/1e-4)**8)", 1e-7)],
)
def test_a_steep_spectrum_is_right_in_every_band(formula, low, t_end):
    """A second difference over a lag picks out the frequencies near its inverse."""
    lines = lines_of(spectrum(f"{{density: {formula}, band: [{low}, 2]}}"), t_end)
    f = np.union1d(np.geomspace(low, 2, 100_001), np.linspace(low, 2, 100_001))
    for lag in t_end / 2, t_end / 7, t_end / 100:
        for power in 0, 2, 4:
            truth = trapezoid(eval(formula) * np.sin(math.pi * f * lag) ** power, f)
            found = lines.variances @ np.sin(math.pi * lines.frequencies * lag) ** power
            assert found == pytest.approx(truth, rel=0.002)


@pytest.mark.parametrize(
    "entry, message",
    [
        ("{density: 1 - f, band: [0, 2]}", "must be finite and 0 or more"),
        ("{density: 1/f, band: [0, 2]}", "start the band above 0"),
        ("{density: 1/abs(f - 1), band: [0, 3]}", "a pole at f=1"),
        ("{density: 1}", "band: give the lowest and the highest"),
        ("{density: 1, band: [0, inf]}", "must end"),
        ("{density: 1, band: [2, 1]}", "must rise"),
        ("{density: 1, band: [0, r]}", "cannot be random"),
        ("{density: x, band: [0, 1]}", "cannot depend on a state"),
        ("{density: omega, band: [0, 1]}", "angular: true"),
        ("{density: 1, band: [0, 1], scale: -1}", "cannot be -1"),
        ("{density: 1, band: [0, 1], between: log}", "unknown key"),
        ("{table: [[2, 1], [1, 1]]}", "rising order"),
        ("{table: [[1, 1], [2, 1], [2, 3], [2, 2], [3, 1]]}", "three times"),
        ("{table: [[2, 1], [2, 3]]}", "one frequency"),
        ("{table: [[1, 1], [2, 0], [2, 1], [3, 1]]}", "between: linear"),
        ("{table: [[1, -3], [2, 1]]}", "not decibels"),
        ("{table: [[0, 1], [2, 1]]}", "between: linear"),
        ("{table: [1, 2]}", "two or more rows"),
        ("{band: [0, 1]}", "give one of"),
    ],
)
def test_refused_spectra(entry, message):
    with pytest.raises(InputError, match=message):
        spectrum(entry)


@pytest.mark.parametrize(
    "text, options",
    [
        ("Frequency (Hz), PSD\n1,2\n2,2\n3,2\n", ""),
        ("PSD (g^2/Hz),Frequency (Hz)\n2,1\n2,3\n", ""),
        ("1 2\n2 2\n3 2\n", ""),
        ("f,PSD\n1,1\n2,1\n2,3\n3,3\n", ""),
        ("1 0\n1 1\n2 1\n2 3\n3 3\n3 0\n", ", between: linear"),
        ("n;f [Hz];PSD\n1;1,0;2\n2;2,5;2\n3;3,0;2\n", ", column: PSD"),
        ("f (kHz),PSD\n0.001,2\n0.003,2\n", ", frequency_scale: 1000"),
    ],
)
def test_files(text, options):
    Path("psd.csv").write_text(text)
    assert spectrum(f"{{file: psd.csv{options}}}").variance == pytest.approx(4)


@pytest.mark.parametrize(
    "text, message",
    [
        ("time,a\n1,2\n2,2\n", "under `inputs`"),
        ("omega (rad/s),S\n1,2\n2,2\n", "angular: true"),
        ("f (kHz),S\n1,2\n2,2\n", "frequency_scale"),
        ("Period (s),Sa\n1,2\n2,2\n", "against frequency"),
        ("f,PSD (dB)\n1,2\n2,2\n", "decibels"),
        ("f,ASD (g/Hz^0.5)\n1,2\n2,2\n", "root"),
        ("f,S\n2,2\n1,2\n", "rising order"),
    ],
)
def test_refused_files(text, message):
    Path("psd.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        spectrum("psd.csv")


@pytest.mark.parametrize(
    "drift, message",
    [
        ("x(t + 1)", "is -1, and must be 0 or more"),
        ("x(t)", "write x alone"),
        ("x(t/2)", "varies with t"),
        ("x(t - 1 - 0.1*sin(t))", "varies with t"),
        ("x(t - y)", "varies or is random"),
        ("x(t - r)", "varies or is random"),
        ("tau(t - 1)", "is not a function"),
        ("average(x)", "for observables"),
    ],
)
def test_refused_delays(drift, message):
    with pytest.raises(InputError, match=message):
        model_from(DELAYED % drift)


def test_a_history_needs_a_delay():
    with pytest.raises(InputError, match="read only through a delay"):
        load_model(model_file(DELAYED % "x(t - tau)"), {"history.y": "1"})


def test_another_delay_needs_no_compiling():
    path = model_file(DELAYED % "x(t - tau) + y(t - 2*tau) + x(t - tau)^2")
    first, second = (load_model(path, {"parameters.tau": tau}) for tau in ("1", "3"))
    assert [delay.tau for delay in second.delays] == [3, 6]
    assert structure(first) == structure(second)


def test_the_end_of_the_run_yields_to_a_name_of_the_model():
    text = "{parameters: {a: t_end/2, %s}, states: {x: a}, drift: {x: 0}, t_end: 2*z}"
    assert model_from(text % "z: 4").start[0].mean == 4
    assert load_model(model_file(text % "z: 4"), t_end="6").start[0].mean == 3
    assert load_model(model_file(text % "z: 4, t_end: 1"), t_end="6").start[0].mean == 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings, message",
    [
        ("model=buoy t_end=1e7", "too long for memory"),
        ("model=buoy tolerance=1e-4", "0.1% or more"),
        ("model=buoy reference=exact", "spectra or delays"),
        ("model=buoy model.observables.q=average(x,700)", "not before t_end"),
        ("model=delayed_feedback dt=2", "give dt=1.2 or less"),
        ("model=delayed_feedback model.observables.q=rainflow(v,2) tolerance=1%", "without limit"),
    ],
)
def test_refused_settings(settings, message):
    assert message in refusal(settings)


@pytest.mark.slow
def test_threads_shards_and_a_repeat_without_the_file_keep_the_bits():
    Path("psd.csv").write_text("f,S\n0.1,1\n0.5,0.2\n0.5,0.4\n1,0.2\n")
    model_file("""
        spectra: {u: psd.csv}
        states: {x: 0}
        drift: {x: u - x(t - 0.33)}
        diffusion: {W: {x: 0.1}}
        observables: {damage: "rainflow(x, 4)"}
        dt: 0.125
        t_end: 16
    """)
    line = "model=model.yaml ensemble=1024 sampling=sobol measure.spectrum=true reference=none"
    rms = math.sqrt(0.1 * math.log(5) + 0.2 * math.log(2))
    assert f"Load u: RMS {rms:.4g}" in command(f"{line} threads=1 out=whole").stdout
    command(f"-m {line} shards=2 plots=false out=split")
    Path("psd.csv").unlink()
    command("--repeat whole/result.h5 threads=2 plots=false out=again")
    assert_same_bits("whole", "split"), assert_same_bits("whole", "again")
    assert np.isfinite(summary_in("again")["observables"]["damage"]["mean"])
