"""Tables as loggers, oscilloscopes and spreadsheets save them."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, command, model_file, summary_in

from gcm.models.inputs.reading import read_input
from gcm.models.language.scope import Scope
from gcm.runner import InputError

SAVED = ROOT / "tests" / "data" / "tables"
CASES = json.loads((SAVED / "cases.json").read_text())
SETTLED_BY = {
    "integer_pairs_with_dt.csv": {"column": 2},
    "count_line_first.txt": {"skip": 1},
    "header_states_another_step.asc": {"skip": 2},
    "vulgar_fraction.csv": None,
}
TIMES, VALUES = [0, 0.5, 1], [0.9, -0.25, 0.125]


def read(text, **options):
    Path("table.txt").write_text(text, encoding="utf-8")
    entry = {"file": "table.txt"} | {key: str(value) for key, value in options.items()}
    return read_input("a", entry, Path(), Scope())


def rows(form, times=TIMES):
    samples = enumerate(zip(times, VALUES, strict=True))
    return "".join(form.format(n=n, t=t, v=v) + "\n" for n, (t, v) in samples)


PLAIN, SINGLE = rows("{t},{v}"), rows("{v}")


@pytest.mark.parametrize("name", CASES)
def test_saved_tables(name):
    case, text = CASES[name], (SAVED / name).read_text(encoding="utf-8")
    if name in SETTLED_BY:
        with pytest.raises(InputError, match=next(iter(SETTLED_BY[name] or ["line 3"]))):
            read(text, **case["options"])
        if not (SETTLED_BY[name] and "times" in case):
            return
    found = read(text, **case["options"], **SETTLED_BY.get(name, {}))
    assert found.times == pytest.approx(case["times"], abs=1e-12)
    assert found.values.tolist() == case["values"]
    assert any("time_scale" in note for note in found.notes) == (case["must"] == "warn")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,c\n" + rows("{n},{t},{v}"), {"time": "b", "column": "c"}),
        (rows("{v},{t}"), {"time": 2}),
        ("n,Zeit [s],acc\n" + rows("{n},{t},{v}"), {}),
        (",0,1\n" + rows("{n},{t},{v}"), {"time": "0"}),
        ("time (s)  acc (g)\n" + rows("{t} {v}"), {"column": "acc"}),
        ("rig time acc\n" + rows("B {t} {v}"), {}),
        ("rig;time;acc\n" + rows("B 1;{t};{v}").replace(".", ","), {}),
        ("0 0.9 first hit\n0.5 -0.25\n1 0.125\n", {}),
        ("0,0.9,hit 1 2,by B\n0.5,-0.25\n1,0.125\n", {}),
        ("time\t\tacc\n0\t\t0.9\n0.5\t-0.25\n1\t\t0.125\n", {}),
        ("time\t\tacc\n" + rows("{t}\t{v}"), {"column": "acc"}),
        ("2024,Shake table,run 3\n" + PLAIN, {}),
        ("2024-03-05\nTime,10:00:00\n" + "Gain,2\n" * 9 + "t,acc\n" + PLAIN, {}),
        ("1,2\n3,4\n" + PLAIN, {"skip": 2}),
        (PLAIN + "\n3 rows exported\n*** End ***\n", {}),
        ("t,a\nms,g\n" + rows("{t},{v}", [0, 500, 1000]), {"time_scale": "1e-3"}),
        ("t (ms),a\n" + rows("{t},{v}", [0, 500, 1000]), {"dt": 0.5}),
        ("t,a\n" + rows("{n},{v}"), {"dt": 0.5, "time": "none", "column": "a"}),
        ("Sample rate: 2 Hz\n" + SINGLE, {"dt": 0.5}),
        ("Sample rate,2\n" + rows("B,{v}"), {"dt": 0.5}),
        ("3 0.5\n" + SINGLE, {"dt": 0.5}),
        (SINGLE, {"dt": 500, "time_scale": 0.001}),
        (SINGLE.replace(".", ","), {"dt": 0.5}),
        (" 9.0E-01-2.5E-01\n 1.25E-01\n", {"dt": 0.5}),
        ("0.9,-0.25,0.125\n", {"dt": 0.5}),
        (rows("{t},{v}", ["23:59:59.5", "00:00:00", "00:00:00.5"]), {}),
        (rows("{t},{v}", ["59:59.0", "59:59.5", "60:00.0"]), {}),
        ("time acc\n" + rows("2024-03-05 10:00:0{t} {v}"), {"column": "acc"}),
        ("Date;Time;a\n" + rows("05.03.2024;10:00:0{t};{v}"), {}),
        ("date,t,a\n" + rows("2024-03-05,{t},{v}"), {}),
        (rows("3/5/2024 {t},{v}", ["11:59:59.5 AM", "12:00:00 PM", "12:00:00.5 PM"]), {}),
        (rows("2024-03-31T{t},{v}", ["01:59:59.5+01:00", "03:00:00+02:00", "01:00:00.5Z"]), {}),
        (rows("0{t}/02/2024,{v}", [1, 2, 3]), {"date_order": "dmy", "time_scale": "0.5/86400"}),
        (rows("{t}-Feb-2024,{v}", [1, 2, 3]), {"time_scale": "0.5/86400"}),
    ],
)
def test_forms_that_are_read(text, options):
    found = read(text, **options)
    assert found.times == pytest.approx(TIMES, abs=1e-12)
    assert (found.values.tolist(), found.notes) == (VALUES, ())


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("1 2\n3 4\n", {"dt": 1, "column": "all"}, [1, 2, 3, 4]),
        ("NDATA: 4\n5 2\n3 4\n", {"dt": 1}, [5, 2, 3, 4]),
        ("2\n0.5\n1\n", {"dt": 1, "skip": 0}, [2, 0.5, 1]),
        ("0,512\n1,3\n", {"dt": 1, "decimal": "comma"}, [0.512, 1.3]),
        ("0\t987\n1\t1,024.5\n", {"decimal": "point"}, [987, 1024.5]),
        ("0;987\n1;1.024,5\n", {"decimal": "comma"}, [987, 1024.5]),
    ],
)
def test_an_option_settles_a_doubt(text, options, values):
    assert read(text, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        *(
            (f"{header}\n{PLAIN}", {}, f"time_scale: {scale}`")
            for header, scale in [
                ("t_ms,a", 0.001),
                ("timeMs,a", 0.001),
                ("millis,a", 0.001),
                ("Time [µs],a", "1e-06"),
                ("t/min,a", 60),
                ("time,a\n(h),(g)", 3600),
                ("Time unit: ms\nx,y", 0.001),
            ]
        ),
        ("rig,t,a\n" + rows("B,{t},{v}") + "Total,1.5,0.775\n", {}, "as a footer"),
        ("day,a\n" + rows("2024-03-{t},{v}", [1, 4, 5]), {"dt": 0.5}, "`time: none`"),
        (PLAIN + "Max,0.9\nMin,-0.25\n", {}, "as a footer"),
        ("t,a\nstart,7\n" + PLAIN, {}, "leaves out line 2"),
        ("NDATA: 9\n" + SINGLE, {"dt": 0.5}, "states 9"),
        (rows("{t},{v}", [1700000000.1, 1700000000.6, 1700000001.1]), {}, "taken as t=0"),
    ],
)
def test_what_is_assumed_is_noted(text, options, note):
    found = read(text, **options)
    assert (found.times.tolist(), found.values.tolist()) == (TIMES, VALUES)
    assert note in found.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows("{n},{t},{v}"), {"column": 3}, "column 1 or column 2; pick one with `time`"),
        ("t,time,a\n" + rows("{n},{t},{v}"), {"column": "a"}, "pick one with `time`"),
        ("sample,a\n" + rows("{n},{v}"), {}, "seems to number the rows"),
        ("dt = 0.5\n" + rows("{n},{v}"), {}, "`dt` (line 1 gives 0.5)"),
        ("t,a\n" + PLAIN, {"dt": 0.1, "column": "a"}, "0.5 to 0.5 apart, not 0.1"),
        ("# fs = 1 kHz\n" + SINGLE, {"dt": 0.1}, "spacing of 0.001, not 0.1"),
        ("rig,t,a\nB,about 0,1\nB,1,2\nB,2,3\n", {}, "line 2 has 'about 0'"),
        ("  time  a (g)\n" + rows("{n} {t} {v}"), {"column": 3}, "pick one with `time`"),
        ("X,CH1\nSequence,Volt\n" + rows("{n},{v}"), {}, "seems to number the rows"),
        ("3.0\n" + SINGLE, {"dt": 1}, "may count the samples"),
        ("3 0.5\n" + SINGLE, {"dt": 1}, "spacing of 0.5, not 1"),
        ("3 0.5\n" + rows("{t} {v}"), {}, "`skip: 1`"),
        ('t,a,note\n0,1,\n1,2,"a\nb"\n2,3,\n', {}, "a cell holds a line break"),
        ("3\n" + PLAIN, {}, "`skip: 1`"),
        ("0.9x\n" + SINGLE, {"dt": 1}, "line 1 has '0.9x'"),
        ("0,,hit,by B\n0.5,1\n1,2\n", {}, "line 1 has a gap"),
        (PLAIN + "oops,3\n", {}, "line 4 has 'oops'"),
        (PLAIN + "1.5\n", {}, "line 4 has 1 value"),
        (PLAIN + "End\n2,3\n", {}, "line 4"),
        (PLAIN + "2,3,5\n", {}, "line 4 has 3 value"),
        (SINGLE + "NaN\n", {"dt": 1}, "line 4 has a gap"),
        ("1 2\n3 4\n", {"dt": 1}, "`column: all`"),
        ("0\t987\n1\t1,024\n", {}, "decimals or thousands"),
        (rows("0{t}/02/2024,{v}", [1, 2, 3]), {}, "`date_order: dmy`"),
        (rows("10:0{n},{v}"), {}, "`time_scale: 60`"),
        ("0,1\n0,2\n", {}, "if column 1 is not time"),
        (PLAIN, {"time": 1, "dt": 1}, "remove one"),
        (PLAIN, {"time": 3}, "`time` must be from 1 to 2"),
        (PLAIN, {"skip": 9}, "lower `skip`"),
        (PLAIN, {"skip": -1}, "not a count of lines"),
        (PLAIN, {"time_scale": 0}, "must be above 0"),
        (PLAIN, {"date_order": "dmy"}, "remove `date_order`"),
        ("t,\x1b[2Ja\n" + PLAIN, {"column": "zzzzz"}, "\\x1b[2Ja"),
        pytest.param("1," * 30_000, {}, "over 20,000 columns", id="wide"),
    ],
)
def test_a_doubt_is_named(text, options, message):
    with pytest.raises(InputError) as caught:
        read(text, **options)
    assert message in str(caught.value)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_table_of_several_blocks(separator):
    values = np.random.default_rng(0).standard_normal(30_000).tolist()
    lines = [f"{i / 8}{separator}{value}" for i, value in enumerate(values)]
    lines.insert(15_000, "# paused")
    found = read("\n".join(lines), skip=14_000)
    assert (found.times[0], found.values.tolist()) == (1750, values[14_000:])
    lines[29_000] += "x"
    with pytest.raises(InputError, match="line 29001 has"):
        read("\n".join(lines))


@pytest.mark.slow
def test_the_report_describes_each_input():
    Path("a.csv").write_text("n,time (ms),acc\n1,0,1\n2,2,-3\n3,4,0\n")
    model_file(
        "{inputs: {a: {file: a.csv, scale: 2}}, states: {x: 0}, drift: {x: a}, dt: 1, t_end: 4}"
    )
    line = "Input a: 3 samples, spacing 2, duration 4, peak 6; "
    report = command("model=model.yaml reference=none plots=false out=first").stdout
    assert line + "time in column 2 (time (ms)), values in column 3 (acc), lines 2-4" in report
    assert "`time_scale: 0.001`" in summary_in("first")["notes"][0]
    assert line + "the stored samples" in command("--repeat first out=second").stdout


@pytest.mark.parametrize(
    "header",
    [
        *("Frequency (Hz), PSD", "Hz,g^2/Hz", "freq_hz,psd", "FreqHz,psd", "f,S", "f [1/s],S"),
        *("omega,S", "ω (rad/s),S", "x (rad/s),S", "Period (s),Sa (g)", "wavenumber,E"),
        *("k (1/m),E", "x,y\nkHz,V", "Fréquence,DSP", "# frequency,psd", "Title\nf_Hz,psd"),
    ],
)
def test_a_spectrum_is_no_time_history(header):
    with pytest.raises(InputError, match=r"is a spectrum.*`time: 1`"):
        read(f"{header}\n{PLAIN}")
    assert read(f"{header}\n{PLAIN}", time=1).times.tolist() == TIMES


def test_a_spectrum_with_numbered_rows_is_refused():
    with pytest.raises(InputError, match="column 2 is headed 'Hz'"):
        read("n,Hz,PSD\n" + rows("{n},{t},{v}"), column="PSD")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Frequency (Hz),time\n" + rows("{v},{t}"), {}),
        ("x,omega (rad/s)\n" + PLAIN, {}),
        ("Time period,a\n" + PLAIN, {}),
        ("seconds at 2 Hz,a\n" + PLAIN, {}),
        ("Frequency (Hz)\n" + SINGLE, {"dt": 0.5}),
    ],
)
def test_a_history_of_a_frequency_is_read(text, options):
    found = read(text, **options)
    assert (found.times.tolist(), found.values.tolist()) == (TIMES, VALUES)


@pytest.mark.slow
@pytest.mark.parametrize("cell", [",1.5", ";1,5", " 1.5"])
def test_the_limit_on_columns_is_that_of_the_docs(cell):
    assert "20,000 columns" in (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    assert len(read(rows("{n}" + cell * 19_999), time=1, column=2).times) == 3
    with pytest.raises(InputError, match="over 20,000 columns"):
        read(rows("{n}" + cell * 20_000), time=1, column=2)


@pytest.mark.parametrize(
    ("line", "most"), [("end of record", 200), ("word " * 2000, 20)], ids=["many", "long"]
)
def test_the_limits_on_a_footer_are_those_of_the_docs(line, most):
    assert read(PLAIN + f"{line}\n\n# remark\n" * most).values.tolist() == VALUES
    with pytest.raises(InputError, match=r"200 lines or 200,000 characters.*shorter footer"):
        read(PLAIN + f"{line}\n" * (most + 2))
