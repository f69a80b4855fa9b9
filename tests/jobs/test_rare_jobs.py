"""Subset simulation with threads, shards, resuming, --repeat and sweeps."""

import signal
from pathlib import Path

import pytest
from stopping import stop_at
from support import assert_same_bits, command, model_file, refusal, summary_in

MODEL = """
    parameters: {b: 4.5, m: 0.2}
    states: {x: 0}
    drift: {x: m}
    diffusion: {W: {x: 1}}
    observables: {failed: ever(abs(x) > b), size: x^2 + 1}
    dt: 0.125
    t_end: 1
"""
FIXED = "model=model.yaml rare=failed replicas=400 reference=none plots=false"


@pytest.fixture(autouse=True)
def model(in_empty_folder):
    model_file(MODEL)


@pytest.mark.slow
def test_the_same_bits_however_it_is_split():
    command(f"{FIXED} threads=1 out=whole")
    command(f"-m {FIXED} shards=3 hydra/launcher=joblib out=split")
    assert_same_bits("whole", "split")
    stop_at(f"{FIXED} threads=1 out=killed", "killed/.partial/checkpoint_*", signal.SIGKILL)
    command(f"{FIXED} threads=2 out=killed")
    assert "Going on from a checkpoint" in Path("killed/gcm-run.log").read_text()
    assert_same_bits("whole", "killed")


@pytest.mark.slow
def test_a_search_is_reported_drawn_and_repeated():
    said = command("model=model.yaml tolerance=20% targets=failed out=first").stdout
    assert "from subset simulation" in said and "ever(x > 4.5)" in said
    assert Path("first/rare.png").stat().st_size
    command("--repeat first/result.h5 plots=false out=again")
    assert_same_bits("first", "again")
    assert summary_in("again")["tolerance"] == summary_in("first")["tolerance"]


@pytest.mark.slow
def test_a_sweep_from_common_to_rare():
    command("-m model=model.yaml model.parameters.b=1.5,5 tolerance=20% targets=failed out=sweep")
    common, rare = summary_in("sweep")["jobs"]
    assert "rare" not in common and rare["rare"]["failed"]["levels"] > 3
    assert common["tolerance"]["met"] and rare["tolerance"]["met"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings, message",
    [
        ("rare=size", "What works is a test"),
        ("rare=x", "takes observables"),
        ("rare=faild", "failed"),
        ("replicas=8", "only with rare=NAME"),
        ("rare=failed replicas=1", "replicas"),
        ("rare=failed correction=weights", "no weights"),
        ("rare=failed dt=1e-6", "125,000 steps"),
    ],
)
def test_refusals(settings, message):
    assert message in refusal(f"model=model.yaml {settings}")
