"""The stored format, and reading it back."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support import ROOT, assert_same_bits, command, refusal

from gcm.runner import InputError, load, run

FORMAT_1 = ROOT / "tests" / "data" / "format_1.h5"
AXES = {
    **dict.fromkeys(["mean", "std", "stderr"], ("time", "state")),
    **dict.fromkeys(["reference_mean", "reference_std", "error_stderr"], ("time", "state")),
    **dict.fromkeys(["alive", "ess"], ("time",)),
    **dict.fromkeys(["weights", "log_z"], ("path", "time")),
    **dict.fromkeys(["observable_mean", "observable_stderr"], ("time", "observable")),
    "trajectories": ("path", "time", "state"),
    "wiener": ("path", "time", "noise"),
}


def test_xarray_names_every_axis():
    result = run(model="bouc_wen", ensemble=3, t_end=0.02, out="run", plots=False)
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as data:
        assert {name: data[name].dims for name in AXES} == AXES
        assert data.attrs["format_version"] == 1
        assert (data["mean"].sel(state="v") == result.mean[:, 1]).all()


def test_xarray_opens_a_result_with_no_noise_paths_or_observables():
    model = {"states": {"θ": 1}, "drift": {"θ": "-θ"}, "dt": 0.5, "t_end": 1}
    run(model=model, store={"paths": 0}, out="run", plots=False)
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as data:
        assert data.load()["mean"].sel(state="θ", time=1) == pytest.approx(1 / np.e)
        assert data["wiener"].shape == (0, 3, 0)


def test_a_format_1_result_opens_whole():
    result = load(FORMAT_1)
    with h5py.File(FORMAT_1) as file:
        names = set(file) - {"input", "sample", "input_time", "input_value"}
        assert names >= AXES.keys()
        for name in names:
            stored = file[name].asstr() if file[name].dtype == object else file[name]
            np.testing.assert_array_equal(result[name], stored[()])
    assert result.inputs["push"].values.tolist() == [0, 2, -1]
    assert result.config["model"]["drift"]["x"] == "v"
    assert result.summary["scheme"] == "gciml"


def test_a_format_1_result_is_repeated():
    old, new = load(FORMAT_1), run(repeat=FORMAT_1)
    for name in "trajectories", "wiener", "weights", "mean", "reference_mean", "observable_mean":
        assert new[name] == pytest.approx(old[name], rel=1e-7)


@pytest.mark.slow
def test_a_run_is_repeated_from_its_result_alone():
    command("seed=1 t_end=2 plots=false out=earlier")
    settings = "scheme=gcsiml correction=weights correction.cap=0.2 model.parameters.alpha=3 seed=5"
    command(f"{settings} t_end=2 reference=file reference.path=earlier plots=false out=first")
    shutil.rmtree("earlier")
    command("--repeat first/result.h5 out=second")
    assert_same_bits("first", "second")
    assert run(repeat="first", parameters={"alpha": 4}).mean[-1, 0] != load("first").mean[-1, 0]


def test_a_repeat_keeps_an_idle_noise_and_takes_changes():
    model = {"states": {"x": 1}, "drift": {"x": "-x"}, "diffusion": {"A": {}, "B": {"x": 1}}}
    first = run(model=model, dt=0.1, t_end=1, out="first", plots=False)
    np.testing.assert_array_equal(run(repeat="first").trajectories, first.trajectories)
    assert run(repeat="first", **{"model.dt": 0.5}).summary["dt"] == 0.5


def truncated(path):
    path.write_bytes(FORMAT_1.read_bytes()[:5000])


def foreign(path):
    with h5py.File(path, "w") as file:
        file["mean"] = [1]


def newer(path):
    shutil.copy(FORMAT_1, path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


def incomplete(path):
    shutil.copy(FORMAT_1, path)
    with h5py.File(path, "r+") as file:
        del file["mean"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncated, "truncated"),
        (foreign, "not a result of gcm-run"),
        (newer, "upgrade gcm-run"),
        (incomplete, "incomplete"),
        (lambda path: path.write_text("time,x\n0,1\n"), "not an HDF5 file"),
        (lambda path: None, "no such file"),
    ],
)
def test_trouble_with_a_file_is_named(spoil, message):
    spoil(Path("other.h5"))
    with pytest.raises(InputError, match=message):
        load("other.h5")
    assert message in refusal("reference=file reference.path=other.h5")


def test_a_run_from_python_leaves_no_files_unless_asked():
    assert run(t_end=1, dt="2^-3").time.size == 9
    assert not list(Path().iterdir())


def test_a_large_result_outlives_its_temporary_file():
    result = run(ensemble=20_000, store={"paths": "all"}, reference="none")
    assert isinstance(result.trajectories, np.memmap)
    assert result.trajectories.mean(axis=0) == pytest.approx(result.mean)
