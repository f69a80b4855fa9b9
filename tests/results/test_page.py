"""report.html, as a browser builds it, and the figures that go with it."""

import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import ROOT, command, model_file, model_from

from gcm.models.errors import InputError
from gcm.models.files import load_model
from gcm.runner import plot, run
from gcm.runner.views.html.equations import sections_of
from gcm.runner.views.html.mathml import typeset
from gcm.runner.views.html.parameters import parameter_rows

CHROMIUM = shutil.which("chromium")
HOSTILE = '<script>document.title="taken"</script><img src=x onerror=alert(1)> {{ 7*7 }} $a_$'
MODEL = f"""
    description: '{HOSTILE}'
    labels: {{x: '{HOSTILE}', b: limit (m)}}
    parameters: {{b: 1, k: "lognormal(0, 0.5)"}}
    states: {{x: 0}}
    drift: {{x: -k*x/2}}
    diffusion: {{W: {{x: 1}}}}
    observables: {{failed: ever(x > b)}}
    dt: 0.125
    t_end: 1
"""


class Elements(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def in_chromium(path, *options):
    flags = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={Path.cwd() / 'own'}"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    words = [CHROMIUM, *flags, *options, Path(path).resolve().as_uri()]
    return subprocess.run(words, capture_output=True, check=True, text=True, timeout=120).stdout


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Debian's chromium is not installed")
@pytest.mark.parametrize(
    "line, first_plot, phrase",
    [
        ("model=model.yaml", "observables.png", "mean 1.133, std 0.604"),
        ("model=model.yaml model.parameters.b=4 rare=failed replicas=8", "rare.png", "Au and Beck"),
        ("model=hysteretic_frame reference=none", "families.png", "the largest of 3"),
        ("-m model=model.yaml model.parameters.b=1,2,3", "observables_vs_b.png", "3 jobs"),
    ],
    ids=["plain", "rare", "indexed", "sweep"],
)
def test_the_page_in_a_browser(line, first_plot, phrase):
    model_file(MODEL)
    command(f"{line} out=run")
    assert Path("run/report.html").stat().st_size < 3e6
    page = Elements(in_chromium("run/report.html", "--dump-dom"))
    tags = [tag for tag, _ in page.tags]
    assert "math" in tags and "script" not in tags and "+-" not in page.text
    assert phrase in page.text and re.search(r"\w+\.png", page.text)[0] == first_plot
    links = [
        value for _, given in page.tags for key, value in given.items() if key in ("src", "href")
    ]
    assert links and all(link.startswith("data:image/png") for link in links)
    assert "model.yaml" not in line or HOSTILE in page.text
    headings = [
        page.text.index(f"\n{h}\n") for h in ("Answer", "Equations", "Method", "To repeat it")
    ]
    assert headings == sorted(headings)
    if "-m" in line:
        in_chromium("run/report.html", "--print-to-pdf=page.pdf")
        assert Path("page.pdf").read_bytes().startswith(b"%PDF")


def plain(markup):
    return re.sub(r"</?mrow>|<mspace.*?</mspace>|</?m[ino]>", "", str(markup))


@pytest.mark.parametrize(
    "source, shown",
    [
        ("a/b*c", "<mfrac>acb</mfrac>"),
        ("x*(t - 1)", "x·(t−1)"),
        ("-x^2", "−<msup>x2</msup>"),
        ("2^-k*zeta", "<msup>2−k</msup>ζ"),
        ("a - (b + 1)*2", "a−(b+1)·2"),
        ("x(t - tau) <= 1e-3", "x(t−τ)≤<msup>10−3</msup>"),
        ("sum(u[j] for j)", "<munder>∑j</munder>(<msub>uj</msub>)"),
    ],
)
def test_typesetting(source, shown):
    assert plain(typeset(source)) == shown


@pytest.mark.parametrize("path", sorted((ROOT / "conf/model").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_built_in_model_has_its_equations_and_parameters(path):
    model = load_model(path)
    assert len(sections_of(model)[0].lines) >= len(model.document.get("drift", [0]))
    assert len(parameter_rows(model, set())) >= len(model.document["parameters"])


@pytest.mark.parametrize(
    "source, shown",
    [
        ("lognormal(0, 2)", "mean 7.4, std 54.1"),
        ("normal(1000.4, 0.01)", "mean 1000.4, std 0.01"),
        ("exponential(2)", "mean 2, std 2"),
        ("uniform(0, 1) + uniform(0, 1)", "mean 1, std 0.41"),
        ("1/normal(1, 1)", "median "),
    ],
)
def test_a_random_values_spread(source, shown):
    model = model_from(MODEL.replace("lognormal(0, 0.5)", source))
    assert parameter_rows(model, set())[1].value.startswith(shown)


def test_a_family_shows_all_its_values_and_keeps_its_noise():
    model = model_from("""
        parameters: {k[i]: i*(4 - i)}
        indices: {i: 1..3}
        states: {v[i]: 0}
        drift: {v[i]: "-k[i]", v[3]: 0}
        diffusion: {W[i]: {v[i]: 1}}
    """)
    assert parameter_rows(model, set())[0].value == "3, 4, 3"
    assert all("noise" in "".join(line) for line in sections_of(model)[0].lines)


def test_labels_reach_the_plots_and_must_name_something():
    result = run(model=model_file(MODEL.replace(HOSTILE, "sway (m)")), reference="none")
    assert plot(result).axes[0].get_ylabel() == "sway (m)"
    with pytest.raises(InputError, match="unknown state, observable or parameter"):
        model_from(MODEL.replace("labels: {x", "labels: {y"))


@pytest.mark.slow
def test_a_vector_figure_has_no_title_and_fits_a_column():
    model_file(MODEL)
    command("model=model.yaml out=run")
    command("model=model.yaml out=run plots=svg")
    assert "<script" not in Path("run/mean.svg").read_text()
    command("model=model.yaml out=run plots=svg model.labels.x=height")
    figure = Path("run/mean.svg").read_text()
    assert 'width="244.8pt"' in figure and "gceml" not in figure and "height -->" in figure


def test_a_band_stays_within_the_bounds_and_what_is_left_out_is_named():
    figure = plot(run(model="cir", parameters={"sigma": 1}, reference="none"))
    assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].min() == 0
    many = {"states": {f"x{i}": 0 for i in range(12)}, "drift": {f"x{i}": 1 for i in range(12)}}
    figure = plot(run(model=many, dt=1, t_end=1, reference="none"))
    assert "Not shown: x8, x9." in " ".join(text.get_text() for text in figure.texts).replace(
        "\n", " "
    )
