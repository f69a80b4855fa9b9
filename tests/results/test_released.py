"""The two promises, against results that the releases 29f1a5d, 12f4050 and 9e9f9f5 stored.

Never regenerate tests/data. Each `commands.json` holds the command that made each folder beside it.
"""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from support import ROOT, built_in, command, files_under, refusal, summary_in

from gcm.runner import load, run
from gcm.runner.jobs.earlier import redrawn
from gcm.runner.results.verdicts import verdict_in

RELEASES = sorted((ROOT / "tests" / "data").glob("released*"))
COMMANDS = {
    name: line
    for data in RELEASES
    for name, line in json.loads((data / "commands.json").read_text()).items()
}
RESULTS = sorted(
    str(path.parent.relative_to(data)) for data in RELEASES for path in data.rglob("result.h5")
)
SEARCHES = [name for name, line in COMMANDS.items() if "tolerance=" in line]
INPUTS = {"input", "sample", "input_time", "input_value"}


@pytest.fixture(autouse=True)
def beside_the_models(in_empty_folder):
    for data in RELEASES:
        shutil.copytree(data, ".", dirs_exist_ok=True)


def stored_names(folder):
    with h5py.File(Path(folder, "result.h5")) as file:
        return set(file) - INPUTS


def assert_holds(new, old, key=""):
    """Whatever the old summary said, the new one says too."""
    if isinstance(old, dict):
        for name in old.keys() - {"seconds", "notes"}:
            assert_holds(new[name], old[name], f"{key}.{name}")
    elif isinstance(old, list):
        assert len(new) >= len(old), key
        for i, entry in enumerate(old):
            assert_holds(new[i], entry, f"{key}.{i}")
    else:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-12) if type(old) is float else old), key


def assert_same_paths(new, old):
    """For events, whose change 12f4050 added to a step that had been taken without it.

    The paths have the same draws, so the means move by far less than their standard errors.
    """
    assert_holds(new.config, {key: old.config[key] for key in old.config.keys() - {"plots"}})
    assert new.summary.keys() >= old.summary.keys()
    np.testing.assert_allclose(new.wiener, old.wiener, rtol=1e-9, atol=1e-12)
    # A search takes long steps, and only its targets are held to anything.
    for kind in () if "tolerance" in old.summary else ("", "observable_"):
        room = old[f"{kind}std"] / old.summary["ensemble"] ** 0.5
        assert (abs(new[f"{kind}mean"] - old[f"{kind}mean"]) <= room / 2 + 1e-12).all()


def assert_same_law(new, old):
    """For chains, which now make other moves. The ordinary paths and the choices stay."""
    assert_holds(new.config, {key: old.config[key] for key in old.config.keys() - {"plots"}})
    np.testing.assert_allclose(new.trajectories, old.trajectories, rtol=1e-9, atol=1e-12)
    for name, was in old.summary["rare"].items():
        assert_holds(new.summary["rare"][name], {k: was[k] for k in ("dt", "replicas", "scheme")})
        assert new.summary["rare"][name].keys() >= was.keys()
        ours, theirs = (each.summary["observables"][name] for each in (new, old))
        assert abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["stderr"], theirs["stderr"])
    for name in ("rare_time", "rare_mean", "rare_exceedance", "rare_trajectories"):
        assert new[name].shape == old[name].shape


def assert_same_numbers(new, folder):
    old = load(folder)
    if "rare" in old.summary:
        return assert_same_law(new, old)
    if "events" in old.config["model"]:
        return assert_same_paths(new, old)
    if "bounds" in old.config["model"]:  # a root at its zero magnifies rounding, on a few paths
        np.testing.assert_allclose(new.trajectories, old.trajectories, rtol=1e-6, atol=1e-9)
        return np.testing.assert_allclose(new.reference_mean, old.reference_mean, rtol=1e-4)
    for name in stored_names(folder):
        if isinstance(old[name], list):
            assert new[name] == old[name]
        else:
            np.testing.assert_allclose(new[name], old[name], rtol=1e-9, atol=1e-12, err_msg=name)
    assert_holds(new.summary, old.summary)


@pytest.mark.parametrize("folder", RESULTS)
def test_it_opens_whole(folder):
    result = load(folder)
    with h5py.File(Path(folder, "result.h5")) as file:
        for name in stored_names(folder):
            stored = file[name].asstr() if file[name].dtype == object else file[name]
            np.testing.assert_array_equal(result[name], stored[()])
        assert bool(result.inputs) == ("input" in file)
    assert result.summary == summary_in(folder)
    assert result.config["ensemble"] == result.summary["ensemble"]


@pytest.mark.parametrize("folder", RESULTS)
def test_a_repeat_gives_its_numbers(folder):
    assert_same_numbers(run(repeat=folder), folder)


@pytest.mark.parametrize("folder", ["rare", "rare_tolerance"])
def test_a_repeat_says_that_its_chains_are_drawn_anew(folder):
    again = run(repeat=folder, out="again").summary
    assert any("draws its paths in another way" in note for note in again["notes"])
    assert again.get("tolerance", {"met": True})["met"]
    assert not run(repeat="again").summary["notes"]


def test_a_repeat_says_if_a_load_is_drawn_anew():
    stored = summary_in("spectrum")
    settings = SimpleNamespace(model=built_in(stored["model"]), t_end=stored["t_end"])
    assert not redrawn(stored, settings)
    ((name, load),) = stored["spectra"].items()
    load["period"] *= 8
    assert redrawn(stored, settings) == (f"The load {name}",)


def test_a_repeat_does_not_claim_a_stored_bound_that_its_numbers_have_left():
    again = run(repeat="tolerance_events").summary
    assert again["tolerance"]["met"]
    mean = again["observables"]["stored"]["mean"]
    assert again["tolerance"]["targets"]["stored"]["value"] == mean
    moved = verdict_in(summary_in("tolerance_events")).on_repeat({"stored": 2 * mean})
    assert (moved.met, moved.cause) == (False, "outdated")


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_its_search_finds_its_answers_within_their_bounds(name):
    command(f"{COMMANDS[name]} out=new")
    new, old = (summary_in(folder)["tolerance"] for folder in ("new", name))
    assert new["met"]
    assert new.keys() >= old.keys()
    for target, was in old["targets"].items():
        now = new["targets"][target]
        assert abs(now["value"] - was["value"]) <= now["bound"] + was["bound"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in SEARCHES])
def test_its_command_gives_its_numbers(name):
    """But for `peak` and `ever`, which read low at the steps, and so have a new default."""
    is_watched = "model=shaken" in COMMANDS[name] or name == "tilt"
    command(f"{COMMANDS[name]} {'watch=steps' * is_watched} out=new/{name}")
    for folder in RESULTS:
        if Path(folder).parts[0] == name:
            assert_same_numbers(load(f"new/{folder}"), folder)
    if name == "sweep":
        assert_holds(summary_in(f"new/{name}"), summary_in(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_its_command_accepts_its_finished_folder(name):
    def results():
        return {path: entry for path, entry in files_under(name).items() if path.suffix == ".h5"}

    before = results()
    done = command(f"{COMMANDS[name].replace('plots=false', '')} out={name}")
    assert "had already finished" in done.stderr
    assert results() == before
    assert list(Path(name).glob("mean*.png"))


@pytest.mark.slow
def test_the_new_default_of_watch_moves_only_what_is_watched():
    command(f"{COMMANDS['additive']} out=new")
    new, old = load("new"), load("additive")
    np.testing.assert_allclose(new.trajectories, old.trajectories, rtol=1e-9)
    assert new.observable_mean[:, 2] == pytest.approx(old.observable_mean[:, 2], rel=1e-9)
    assert new.observable_mean[-1, 0] > old.observable_mean[-1, 0]
    assert "watch was 'steps'" in refusal(f"{COMMANDS['additive']} watch=continuous out=additive")
