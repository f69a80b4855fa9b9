"""What the tests share: the real command, models from text, and single steps."""

import ctypes
import json
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import h5py
import numpy as np

from gcm.models.files import load_model
from gcm.runner.compiler.compiled import CompiledModel
from gcm.runner.compiler.loader import address
from gcm.runner.compiler.records import LANES, rows
from gcm.runner.kernel.assembly import Assembly
from gcm.runner.kernel.features import install_all
from gcm.runner.kernel.grid import TimeGrid
from gcm.runner.kernel.method import PLAIN_SCHEME, Method

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("gcm-run"))
PLAIN, CORRECTED = ["ml", "siml", "iml"], ["gceml", "gcsiml", "gciml"]
SCHEMES = PLAIN + CORRECTED


def command(line, *words, status=0, **options):
    """Run gcm-run, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [COMMAND, *shlex.split(line), *words], capture_output=True, encoding="utf-8", **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def refusal(line, *words, **options):
    """The one line with which gcm-run refuses bad input."""
    done = command(line, *words, status=2, **options)
    assert len(done.stderr.splitlines()) == 1, done.stderr
    return done.stderr


def summary_in(folder):
    def not_json(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads(Path(folder, "summary.json").read_bytes(), parse_constant=not_json)


def datasets(folder):
    with h5py.File(Path(folder, "result.h5")) as file:
        return {name: dataset[()] for name, dataset in file.items()}


def assert_same_bits(folder, other):
    ours, theirs = datasets(folder), datasets(other)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], name)


def files_under(folder):
    """Each file's bytes and time of change, to show that nothing was touched."""
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def model_file(text, name="model.yaml"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def model_from(text):
    return load_model(model_file(text))


def built_in(name):
    return load_model(ROOT / "conf" / "model" / f"{name}.yaml")


def one_step(model, scheme, x, dW, h, t=0.0, coin=0, H=None):
    """The new states[point, state], from x[state] or x[point, state], with dW[point, noise].

    Given H, likewise, the correction is the parabolic one.
    """
    plain, dW = PLAIN_SCHEME[scheme], np.atleast_2d(dW)
    method = Method(plain, None if plain == scheme else "additive" if H is None else "parabolic")
    assembly = Assembly(CompiledModel(model, H is not None), method, TimeGrid(h, h))
    install_all(assembly)
    assembly.link()
    w, pointer = assembly.stepper, ctypes.c_void_p
    for terms, time in (w.start, t), (w.end, t + h):
        terms.clock[0] = time
        ctypes.CFUNCTYPE(None, pointer)(terms.tick)(terms.clock.ctypes.data)
    x, new, states = np.broadcast_to(x, (len(dW), w.states)), [], rows(w.packs.rows)
    for first in range(0, len(dW), LANES):
        pack = np.minimum(first + np.arange(LANES), len(dW) - 1)
        states[: w.states], w.dW[:] = x[pack].T, dW[pack].T
        w.H[:] = 0 if H is None else H[pack].T
        for stage in *assembly.prepare, *assembly.step:
            if hasattr(stage.workspace, "coins"):
                stage.workspace.coins.view(np.int64)[:] = -coin
            routine = ctypes.CFUNCTYPE(None, pointer, pointer, ctypes.c_double)
            routine(address(stage.routine))(stage.workspace.address, states.ctypes.data, h)
        new.append(w.y.T.copy())
    return np.concatenate(new)[: len(dW)]
