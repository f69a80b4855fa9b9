"""Control characters in users' text, and Ctrl-C at any moment."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from support import command, model_file

from gcm.runner.views.terminal import shell_line

pytestmark = pytest.mark.slow

ODD = "a\x1b]0;b\x07\x9bc\u202ed\x7f\re"
OBEYED = re.compile("\x1b]|[\x07\x9b\u202e\x7f]|\re")
MODEL = {"states": {"x": 1}, "drift": {"x": "-x + u"}, "diffusion": {"W": {"x": 0.1}}}
MODEL |= {"dt": 0.5, "t_end": 2, "description": ODD, "labels": {"x": ODD}}
MODEL |= {"inputs": {"u": f"{ODD}.csv"}}


def entry(setup):
    """The command as its script starts it, after some lines of the test's."""
    script = f"{setup}\nimport sys\nfrom gcm.runner.start import main\nsys.exit(main())"
    return [sys.executable, "-c", script]


def on_a_terminal(*words, setup="", **variables):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"} | variables
    with subprocess.Popen([*entry(setup), *words], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while more := os.read(ours, 1000):
                shown += more
    os.close(ours)
    return shown.decode()


def write_model():
    model_file(yaml.safe_dump(MODEL), f"{ODD}.yaml")
    Path(f"{ODD}.csv").write_text("t,u\x9b\u202e\n0,0\n1,1\n", encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([f"model={ODD}.yaml", f"out={ODD}"], "Files in a\\x1b"),
        (["-m", f"model={ODD}.yaml,cir", "reference=none", f"out={ODD}"], "[1/2] model=a\\x1b"),
        ([f"model=no{ODD}.yaml"], "no such file"),
        ([f"--{ODD}"], "unrecognized"),
        (["model=cir", "out=a\u202eb", "--cfg", "all"], "\\u202E"),
    ],
)
def test_no_control_character_reaches_the_terminal(words, expected):
    write_model()
    shown = on_a_terminal(*words, "plots=false")
    assert expected in shown
    assert not OBEYED.search(shown)


def test_nor_through_a_librarys_warning_or_a_traceback():
    setup = f"""
import warnings
from gcm.runner.jobs import request
def fail(*_):
    warnings.warn({ODD!r})
    raise KeyError from OSError({ODD!r})
request.read_request = fail
"""
    shown = on_a_terminal("plots=false", setup=setup, HYDRA_FULL_ERROR="1")
    assert "UserWarning: a\\x1b" in shown and "OSError: a\\x1b" in shown
    assert not OBEYED.search(shown)


def test_what_is_spelt_out_reads_back():
    shown = command("--cfg hydra", "out=é\u202e").stdout
    assert yaml.safe_load(shown)["hydra"]["run"]["dir"] == "é\u202e"
    line = shell_line(["printf", "%s", word := f"it's\\ é{ODD}1"])
    assert line.isprintable()
    assert subprocess.check_output(["bash", "-c", line]) == os.fsencode(word)


CTRL_C = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
parent = os.getpid()
def press():
    os.killpg(0, signal.SIGINT)
class Finaliser:
    def __del__(self):
        press()
        for _ in range(100): pass
def at(kind, name, act=press):
    def hook(event, arguments):
        if event == kind and name in str(arguments[0]) and os.getpid() == parent and not done:
            done.append(1)
            act()
    done = []
    sys.addaudithook(hook)
"""
MOMENTS = {
    "first import": "at('import', 'argparse')",
    "fork": "os.register_at_fork(after_in_child=press); at('import', 'h5py')",
    "NumPy's C module": "at('import', '_multiarray_umath')",
    "finaliser in an import": "at('import', 'hydra', Finaliser)",
    "new folder": "at('open', 'overrides.yaml')",
    "finaliser in the run": "at('open', 'gcm-run.log', Finaliser)",
    "page": "at('open', 'report.html')",
    "twice": "at('open', 'overrides.yaml'); import atexit; atexit.register(press)",
}


@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c_gives_one_line_and_the_run_can_go_on(moment):
    command("t_end=1 plots=false")  # so that nothing is compiled below
    words = [*entry(CTRL_C + MOMENTS[moment]), "t_end=1", "out=run"]
    done = subprocess.run(words, capture_output=True, text=True, start_new_session=True)
    assert done.returncode == 128 + signal.SIGINT
    assert re.fullmatch(r"Stopped\..*\n", done.stderr)
    if Path("run").exists():
        command("t_end=1 out=run plots=false")


def test_the_first_line_comes_before_any_import():
    script = "import os, sys; old = set(sys.modules); import gcm.runner.start;"
    script += "print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(loaded) <= {"gcm", "gcm.runner", "gcm.runner.start"}


def test_ctrl_c_while_a_launchers_workers_start(monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import os, signal, sys\nif 'popen_loky' in str(sys.orig_argv): os.killpg(0, signal.SIGINT)"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()))
    line = "-m seed=1,2 hydra/launcher=joblib hydra.launcher.n_jobs=2 out=run"
    said = command(line, status=130, start_new_session=True).stderr
    assert "KeyboardInterrupt" not in said
