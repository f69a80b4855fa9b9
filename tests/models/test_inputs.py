"""Measured inputs: AT2 records and tables."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from support import command, model_file

from gcm.models.inputs.reading import read_input
from gcm.models.language.scope import Scope
from gcm.runner import InputError, load, run

TIMES, VALUES = [0, 0.5, 1.25, 2], [0.25, -1.5, 0.002, 3]
TABLE = "0,0.25\n0.5,-1.5\n1.25,2e-3\n2,3\n"
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")
TABLES = {
    "commas": TABLE.encode(),
    "header": f"time,value\n{TABLE}".encode(),
    "title": f"Shake table, run 3\n\ntime,value\ns,m/s²\n{TABLE}".encode("cp1252"),
    "remarks": f"# 2 channels\n{TABLE}# end\n".encode(),
    "semicolons": f"Zeit;Größe\n{EUROPEAN}".encode("utf-8-sig"),
    "tabs": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "spaces": TABLE.replace(",", "   ").encode(),
    "spaces and decimal commas": EUROPEAN.replace(";", " ").encode(),
    "crlf and blank rows": TABLE.replace("\n", "\r\n,\r\n").encode(),
    "quoted": "".join(f'"{row}"\n' for row in EUROPEAN.replace(";", '","').split()).encode(),
}
AT2 = "PEER record\nMade up, 1/1/2000\nUNITS OF G\nNPTS=    4, DT=   .5000 SEC\n"


def read(text, column=None, dt=None, name="table.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    options = {key: str(value) for key, value in (("column", column), ("dt", dt)) if value}
    return read_input("a", {"file": name, **options}, Path(), Scope())


@pytest.mark.parametrize("form", TABLES)
def test_tables(form):
    found = read(TABLES[form])
    assert (found.times.tolist(), found.values.tolist()) == (TIMES, VALUES)


def test_columns():
    text = "t,north,east\n0,1,2\n1,3,4\n"
    assert read(text, "East").values.tolist() == read(text, "3").values.tolist() == [2, 4]
    numbered = read(",north,Time [s]\n0,7,0.5\n1,8,0.75\n", "north")
    assert (numbered.times.tolist(), numbered.values.tolist()) == ([0.5, 0.75], [7, 8])
    single = read("0,25\n-1,5\n3\n", dt=0.1)
    assert (single.times.tolist(), single.values.tolist()) == ([0, 0.1, 0.2], [0.25, -1.5, 3])


@pytest.mark.parametrize(
    "text",
    [
        AT2 + "  .2500000E+00 -.1500000E+01\n  .2000000E-02  .3000000E+01\n",
        AT2 + " .25E+00-.15E+01 .20E-02 .30E+01 .0E+00\n",
        "a\nb\nc\n 4 0.5 NPTS, DT\n0.25 -1.5 0.002 3\n",
    ],
)
def test_records(text):
    found = read(text, name="quake.AT2")
    assert (found.times.tolist(), found.values.tolist()) == ([0, 0.5, 1, 1.5], VALUES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,1\n1,\n2,3\n", {}, "line 2 has a gap"),
        ("0,1\n1,NaN\n2,3\n", {}, "line 2 has a gap"),
        ("t,a\n#VALUE!,1\n1,2\n2,3\n", {}, "line 2 has a gap"),
        ("0,1\n#DIV/0!,2\n2,3\n", {}, "line 2 has a gap"),
        ("t,a\nabout 0,1\n1,2\n2,3\n", {}, "line 2 has 'about 0', not a number"),
        ("0 1\n1\n2 3\n3 4\n", {}, "line 2 has 1 value"),
        ("1\n2\n\n3\n4\n", {"dt": 1}, "line 3 has no sample"),
        ("0,1\n2,2\n1,3\n", {}, "line 3: time runs backwards"),
        ("0,1\n1,2\n1,3\n", {}, "line 3: time repeats"),
        ("0,1\n1,2 g\n2,3\n", {}, "line 2 has '2 g', not a number"),
        (AT2 + "1 2 3\n", {}, "holds 3 samples but its header says NPTS=4"),
        ("1\n2\n", {}, "give the samples' spacing as `dt`"),
        ("t,a,b\n0,1,2\n1,3,4\n", {}, "pick one with `column`"),
        ("t,north,b\n0,1,2\n1,3,4\n", {"column": "nort"}, "did you mean 'north'"),
        ("", {}, "no rows of numbers"),
    ],
)
def test_trouble_is_named(text, options, message):
    with pytest.raises(InputError) as caught:
        read(text, **options)
    assert message in str(caught.value)


OSCILLATOR = """
    inputs: {ag: {file: quake.at2, scale: 9.81}}
    states: {x: 0, v: 0}
    drift: {x: v, v: -40*x - 0.25*v - ag}
    observables: {top: peak(abs(x))}
    dt: 0.02
    t_end: 6
"""


def write_record(folder):
    values = np.random.default_rng(0).standard_normal(301).round(6)
    lines = [" ".join(f"{v:.7E}" for v in values[i : i + 5]) for i in range(0, 301, 5)]
    Path(folder, "quake.at2").write_text("\n".join(["a", "b", "c", "NPTS=301, DT=.02 SEC", *lines]))
    return 9.81 * values


def test_the_response_to_a_record_agrees_with_scipy():
    path = model_file(OSCILLATOR, "site/oscillator.yaml")
    ground, result = write_record("site"), run(model=path, reference="exact")
    x = signal.lsim(([-1], [1, 0.25, 40]), ground, result.time)[1]
    assert result.mean[:, 0] == pytest.approx(x, abs=1e-7)
    assert result.reference_mean[:, 0] == pytest.approx(x, abs=1e-7)
    fine = np.linspace(0, 6, 30_001)
    between = signal.lsim(([-1], [1, 0.25, 40]), np.interp(fine, result.time, ground), fine)[1]
    assert result.observable_mean[-1, 0] == pytest.approx(np.abs(between).max(), rel=1e-4)
    assert result.inputs["ag"].values == pytest.approx(ground)
    assert not result.summary["notes"]


@pytest.mark.slow
def test_a_run_with_an_input_is_repeated_from_its_result_alone():
    model_file(OSCILLATOR)
    write_record(".")
    assert "outlasts the input ag" in command("model=model.yaml t_end=7 out=first").stdout
    for name in "model.yaml", "quake.at2":
        Path(name).unlink()
    command("--repeat first/result.h5 plots=false out=second")
    np.testing.assert_array_equal(load("first").trajectories, load("second").trajectories)
    assert Path("first/observables.png").exists()


@pytest.mark.parametrize(("start", "overlaps"), [(20, False), (1, False), (-5, False), (0.5, True)])
def test_an_input_that_the_run_never_meets_puts_the_answer_in_doubt(start, overlaps):
    Path("a.csv").write_text(f"time,a\n{start},0\n{start + 2},1\n{start + 5},0\n")
    model = {"inputs": {"a": "a.csv"}, "states": {"x": 0}, "drift": {"x": "a"}}
    summary = run(model=model, dt=0.125, t_end=1, reference="none").summary
    assert ("is 0 throughout" in (summary["doubt"] or "")) != overlaps
