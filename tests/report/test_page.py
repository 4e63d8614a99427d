import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import simwise as sw
from simwise.bench.discovery import run_experiment
from simwise.cli import main
from simwise.core.display import format_estimate
from simwise.report import write_report

# The report has no script of its own, so a second page loads it at each width and writes down what it finds.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><body><script>
const facts = width => new Promise(done => {
  const frame = Object.assign(document.createElement("iframe"), {src: "report.html", width, height: 800});
  frame.onload = () => {
    const page = frame.contentDocument;
    done({
      title: page.title,
      text: page.body.innerText,
      planted: page.querySelectorAll("script, #planted").length,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      scales: [...page.images].map(image => image.naturalWidth && image.width / image.naturalWidth),
      outside: [...page.querySelectorAll("[src], [href]")]
        .map(node => node.getAttribute("src") ?? node.getAttribute("href"))
        .filter(link => !link.startsWith("data:") && !page.getElementById(link.slice(1))),
    });
  };
  document.body.append(frame);
});
Promise.all([1100, 360].map(facts)).then(found => { document.body.textContent = JSON.stringify(found); });
</script>"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --allow-file-access-from-files --virtual-time-budget=10000 --dump-dom"
)


def text_of(page):
    markup = re.sub(r"(?s)<style>.*</style>", "", page.read_text(encoding="utf-8"))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def page(crowded, markup, scatter, tmp_path_factory):
    with sw.Study(sw.Problem(lambda x, inputs, rng: x, [0]), scatter) as empty:
        studies = {markup: crowded[0], "empty": empty.result()}
    return write_report(studies, tmp_path_factory.mktemp("page") / "report.html", title=markup)


def test_the_page_tells_what_happened(page, crowded):
    text, result = text_of(page), crowded[1]
    value, interval = format_estimate(result.value, result.interval)
    facts = [
        f"{value} 95 % interval: {interval} From 90 samples in 3 fresh runs",
        "running constraints met",
        "failed 2 pending 1 imported 2",
        "Progress",
        "Parameter paths",
        "Which parameters matter",
        "Outputs at the start and the end",
        "Constraints",
        "3 runs failed",
        "2 runs no. 7, 19",
        "took 13 steps. It called the simulator for 5 and skipped it for 8",
        "probe, fidelity 0 10",
        "no answer yet",
    ]
    assert re.search(".*".join(map(re.escape, facts)), text), [fact for fact in facts if fact not in text]
    assert str(crowded[0].parent) not in text
    assert "poorly" not in text


@pytest.mark.heavy
def test_chromium_shows_markup_as_text_and_fits_every_width(page, markup, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    inspector = page.with_name("inspector.html")
    inspector.write_text(INSPECTOR)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path}", inspector.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, check=True).stdout
    wide, narrow = json.loads(html.unescape(re.search(r"(?s)<body>(.*)</body>", dom)[1]))
    for seen in (wide, narrow):
        assert (seen["title"], seen["planted"], seen["overflow"], seen["outside"]) == (markup, 0, 0, [])
        assert f"{markup}\ufffd[31m at step 5" in seen["text"]
        assert len(seen["scales"]) == 15
        assert 0.65 < min(seen["scales"]) <= max(seen["scales"]) < 1.5  # every plot is drawn, at a readable size


def test_the_command_writes_a_page_on_one_parameter(random_search, bowl, tmp_path, capfd):
    sw.minimize(bowl, bounds=[(0.5, 1)], method=random_search, max_runs=40, study=tmp_path / "one.db")
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path / "one.db"), "--json"])
    assert json.loads(capfd.readouterr().out)["report"] == str(tmp_path / "one.html")
    text = text_of(tmp_path / "one.html")
    assert "0.04 no noise seen" in text
    assert "at a bound" in text


def test_200_parameters_and_a_model_that_cannot_be_trusted(scatter, tmp_path):
    rng = np.random.default_rng(0)
    result = sw.minimize(lambda x: rng.normal(), bounds=[(0, 1)] * 200, method=scatter, max_runs=300)
    page = write_report(result, tmp_path / "new" / "many.html")
    for words in ("184 more parameters", "x199", "predicts unseen runs poorly"):
        assert words in text_of(page)
    assert page.stat().st_size < 2e6


def test_a_study_that_is_empty_and_then_has_only_failures(scatter, tmp_path):
    with sw.Study(sw.Problem(lambda x, inputs, rng: x, [0]), scatter, path=tmp_path / "a.db") as study:
        assert "There are no runs yet" in text_of(write_report(tmp_path / "a.db", tmp_path / "a.html"))
        study.fail(study.ask(), "no licence")
    text = text_of(write_report(tmp_path / "a.db", tmp_path / "a.html"))
    assert "No run has succeeded" in text
    assert "no licence" in text


def test_it_never_replaces_a_study_and_explains_a_bad_output(scatter, tmp_path):
    sw.Study(sw.Problem(lambda x, inputs, rng: x, [0]), scatter, path=tmp_path / "a.db").close()
    before = (tmp_path / "a.db").read_bytes()
    (toml := tmp_path / "a.toml").write_text("mine")
    for output, words in [(tmp_path / "a.db", "would replace it"), (tmp_path, "Cannot write"), (toml, "web page")]:
        with pytest.raises(sw.SimwiseError, match=words):
            write_report(tmp_path / "a.db", output)
    assert (tmp_path / "a.db").read_bytes() == before
    assert toml.read_text() == "mine"


@pytest.mark.heavy
def test_the_benchmark_measures_the_real_command(tmp_path):
    [row] = run_experiment("report-speed", size="quick", cache=tmp_path)[0]["studies"]
    assert row["runs"] == 200
    assert row["CPU seconds"] > 0
    assert row["MB"] == next(tmp_path.rglob("*.html")).stat().st_size / 1e6
