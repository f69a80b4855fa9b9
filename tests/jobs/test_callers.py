"""The Python API as a guest in someone else's process: with threads, forks and global state."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from stopping import wait_for

from gcm.runner import InputError, interpreter, load, run, sweep
from gcm.runner.locks import locked

pytestmark = pytest.mark.slow

PRELUDE = """
import multiprocessing, os, sys, threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from gcm.runner import InputError, plot, run, sweep

TINY = {"model": "cir", "t_end": 0.1, "ensemble": 32, "reference": "none"}

def work(name):
    results = [run(**TINY), run(**TINY, out=f"{name}_run"), sweep(**TINY, seed=[0, 1])[0]]
    results.append(sweep(**TINY, seed=[0, 1], out=f"{name}_sweep")[0])
    for page in f"{name}_run/mean.png", f"{name}_sweep/report.html":
        assert Path(page).exists()
    (mean,) = {result.mean.tobytes() for result in results}
    return mean
"""


def script(text):
    Path("caller.py").write_text(PRELUDE + textwrap.dedent(text))
    return [sys.executable, "caller.py"]


def passes(text):
    with subprocess.Popen(
        script(text), stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            said = process.communicate(timeout=300)[1]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert (process.returncode, said) == (0, "")


def test_the_callers_state_holds_while_threads_run():
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    passes("""
        import logging, random, signal, warnings
        import matplotlib, matplotlib.pyplot as plt, numpy as np
        import scipy.sparse, scipy.special, sympy  # which add filters of their own as they load
        from hydra.core.global_hydra import GlobalHydra
        from hydra.core.hydra_config import HydraConfig
        from hydra.core.singleton import Singleton
        from omegaconf import OmegaConf
        from omegaconf.basecontainer import BaseContainer

        matplotlib.use("svg")
        matplotlib.rcParams["font.size"] = 31
        plt.figure()
        OmegaConf.register_new_resolver("now", lambda _: "mine")

        def state():
            loggers = logging.root, logging.getLogger("matplotlib")
            return (
                dict(matplotlib.rcParams), plt.get_fignums(), list(warnings.filters), np.geterr(),
                np.random.get_state()[1].tobytes(), random.getstate(), os.getcwd(),
                [(logger.level, list(logger.handlers)) for logger in loggers],
                [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
                dict(os.environ), dict(BaseContainer._resolvers), id(Singleton._instances),
                GlobalHydra().is_initialized(), HydraConfig.initialized(), sys.stderr,
            )

        def launched():
            hydra = {"job": {"env_set": {"MINE": "7"}}, "launcher": {"n_jobs": 1}}
            words = {"hydra/launcher": "joblib", "seed": ["${oc.env:MINE}", 1], "hydra": hydra}
            assert sweep(**TINY, **words)[0].summary["seed"] == 7

        before = state()
        with ThreadPoolExecutor(3) as pool:
            calls = [pool.submit(work, "a"), pool.submit(work, "b"), pool.submit(launched)]
            while not all(call.done() for call in calls):
                assert state() == before
                threading.Event().wait(0.002)
        assert calls[0].result() == calls[1].result() and calls[2].result() is None
        assert state() == before
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(plot, [run(**TINY)] * 6))
        assert state() == before
    """)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_pool_workers_after_the_parent_has_run(method):
    passes(f"""
        if __name__ == "__main__":
            mean = work("parent")
            with multiprocessing.get_context("{method}").Pool(1) as pool:
                assert pool.apply(work, ["child"]) == mean
            assert run(**TINY, out="again").mean.tobytes() == mean
            assert "matplotlib" not in sys.modules
    """)


def test_a_fork_while_another_thread_holds_the_compilers_lock_and_a_folder():
    passes("""
        import warnings
        from gcm.runner.compiler import loader

        warnings.filterwarnings("ignore", "This process", DeprecationWarning)  # of any such fork
        inside, forked, read = threading.Event(), threading.Event(), loader.cached

        def slow(*arguments):
            if Path("held").exists():
                inside.set()
                forked.wait()
            return read(*arguments)

        def refused():
            try:
                run(dt=-1)
            except InputError as error:
                return str(error)

        loader.cached = slow
        with ThreadPoolExecutor(1) as threads:
            first = threads.submit(run, **TINY, out="held", plots=False)
            inside.wait()
            with multiprocessing.get_context("fork").Pool(1) as pool:
                forked.set()
                assert pool.apply(work, ["child"]) == first.result().mean.tobytes()
                assert pool.apply(refused).startswith("dt: must be")
                run(**TINY, out="held", plots=False)  # the worker has not kept its lock
    """)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_work_in_the_second_python_ends_with_its_caller(how):
    words = script("""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        run(ensemble=1e9, reference="none", out="long", hydra={"job": {"env_set": {"A": "1"}}})
    """)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for("long/.partial/*", process)
            process.send_signal(how)
            process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == -how
    with locked(Path("long/.hydra/lock")):
        pass


def test_a_helper_that_has_died_is_replaced():
    with pytest.raises(RuntimeError, match="a helper process died"):
        interpreter.apart(os._exit, 1)
    first = interpreter.apart(os.getpid)
    assert interpreter.apart(os.getpid) == first != os.getpid()
    os.kill(first, signal.SIGKILL)
    assert interpreter.apart(os.getpid) not in (first, os.getpid())


def test_a_helper_has_the_callers_folder_and_environment_and_raises_its_errors(monkeypatch):
    interpreter.apart(os.getpid)
    monkeypatch.setenv("MINE", "3")
    assert interpreter.apart(os.getenv, "MINE") == "3"
    assert interpreter.apart(os.getcwd) == str(Path.cwd())
    run(t_end=1, out="taken", plots=False)
    with pytest.raises(InputError, match="taken"):
        run(t_end=2, out="taken", hydra={"job": {"env_set": {"A": "1"}}})


def test_plots_are_drawn_where_no_python_can_be_started(monkeypatch):
    monkeypatch.setattr(interpreter, "_idle", [])
    monkeypatch.setattr(sys, "executable", "absent")
    monkeypatch.delattr(os, "fork")
    sweep(model="cir", t_end=0.1, seed=[0, 1], out="sweep", plots="all")
    assert Path("sweep/1_seed=1/mean.png").exists()


def test_numpys_error_state_does_not_reach_a_run():
    settings = {"scheme": "ml", "dt": 1, "t_end": 20, "correction": "weights"}
    with np.errstate(all="raise"):
        run(**settings, out="lost", plots=False)
        assert set(np.geterr().values()) == {"raise"}
    assert load("lost").summary["lost_paths"]
