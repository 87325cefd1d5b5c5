"""The page, the figures and the tables for LaTeX and spreadsheets."""

import base64
import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import hpcabm
from hpcabm.report.readable import readable
from tests.helpers import COLUMNS, cli, firms, line, line_job, run

EVIL = r'=<script>alert("x")</script> $\bad{_&%#~^$ [1]'


def evil_model(params, block, rng):
    return {EVIL: line({"a": params[EVIL], "b": params["b"]}, block, rng)["y"]}


@pytest.fixture(scope="module")
def evil(tmp_path_factory):
    """A Monte Carlo study in which every name that a user can choose is hostile."""
    job = line_job(
        study={"kind": "monte_carlo", "truth": {EVIL: 1, "b": 2}, "replicates": 3, "refits": 2, "datasets": 3},
        model=evil_model,
        parameters={EVIL: (-5, 5), "b": {"range": (0.1, 4), "log": True}},
        data={"path": firms(3).rename(columns={"y": EVIL}), **COLUMNS, "outputs": EVIL},
        estimator={"search": {"method": "swarm", "population": 4, "generations": 2}, "runs": 1},
        vary={"model.options.tag": [EVIL, "_plain"]},
    )
    return run(job, tmp_path_factory.mktemp("report") / "<b>evil.zarr")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_names_stay_text(evil, tmp_path):
    page = Page(evil.to_html(tmp_path / "report.html"))
    assert not page.tags & {"script", "b", "link"}
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in page.links)
    images = [base64.b64decode(link.partition(",")[2]) for link in page.links if link.startswith("data:")]
    assert len(images) == 6
    assert not any(b"<script" in image for image in images)
    for part in (
        EVIL,
        "<b>evil",
        "RMSE over 3 data sets",
        "With only 3 blocks",
        f"numpy {np.__version__}",
        "population",
    ):
        assert part in page.text
    assert "unfinished." not in page.text


@pytest.mark.more
def test_the_page_loads_in_a_browser_without_a_request(evil, tmp_path):
    from playwright.sync_api import sync_playwright

    if not (browser := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    address, requests = evil.to_html(tmp_path / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 420, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 6
        assert page.evaluate("document.documentElement.scrollWidth") == 420
    assert [url for url in requests if not url.startswith("data:")] == [address]


@pytest.mark.more
def test_figures_show_the_tables_numbers(evil, tmp_path):
    assert list(evil.figures) == ["estimates", "bias", "imprecision", "fit", "surface", "progress"]
    row = evil.tables["accuracy"].sel({"parameter": "b", "model.options.tag": "_plain"})
    drawn = [line.get_xdata().tolist() for line in evil.figures["estimates"].axes[1].lines[4:]]
    assert drawn == [[0.1, 4], [row["lower"].item(), row["upper"].item()], [row["estimate"].item()], [2, 2]]
    assert (
        evil.figures["progress"].axes[0].lines[0].get_ydata()[-1] == evil.tree["scenario_0/estimate"]["loss"].values[0]
    )
    assert evil.figures["progress"].legends[0].get_texts()[1].get_text() == "_plain"
    assert all(file.read_bytes().startswith(b"%PDF") for file in evil.to_figures(tmp_path, "pdf"))


def test_names_stay_text_in_csv_and_latex(evil, tmp_path):
    evil.to_csv(tmp_path)
    assert next(csv.DictReader((tmp_path / "bias.csv").read_text().splitlines()))["parameter"] == f"'{EVIL}"
    files = evil.to_latex(tmp_path)
    text = (tmp_path / "accuracy.tex").read_text()
    assert r"\$\textbackslash{}bad\{\_\&\%\#\textasciitilde{}\textasciicircum{}\$ {[}1]" in text
    assert len({len(re.findall(r"(?<!\\)&", row)) for row in text.splitlines() if row.endswith(r"\\")}) == 1
    if shutil.which("pdflatex"):
        body = "\n\n".join(rf"\input{{{file.name}}}" for file in files)
        (tmp_path / "paper.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
        )
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)


@pytest.mark.more
@pytest.mark.parametrize(
    "lost", [["bootstrap", "fresh"], ["datasets", "estimate", "bootstrap", "refit", "crossed", "fresh"]]
)
def test_an_unfinished_store_says_so_in_every_form(evil, tmp_path, out, lost):
    shutil.copytree(evil.path, out)
    for stage in lost:
        (out / "scenario_0" / stage / "mark/c.0").unlink()
        if len(lost) > 2:
            shutil.rmtree(out / "scenario_1" / stage)
    done = cli("report", out, "--html", tmp_path / "report.html", "--latex", tmp_path, "--svg", tmp_path)
    assert (done.returncode, done.stderr) == (0, "The study is unfinished, so these are provisional.\n")
    assert "This study is unfinished." in Page(tmp_path / "report.html").text
    assert "Provisional" in (tmp_path / "bias.tex").read_text()
    assert ["Provisional" in file.read_text() for file in tmp_path.glob("*.svg")] == [True] * (
        6 if len(lost) == 2 else 0
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"parameters": {"a": (-5, 5), "b": 2}, "estimator": {"per_block": True, "moments": ["mean", "variance"]}},
        {
            "parameters": {"a": (-5, 5), "b": (0, 4), "noise": (0, 2)},
            "estimator": {"summary": lambda o: np.nanmean(o["y"])},
        },
    ],
)
def test_an_estimate_of_any_shape_has_its_figures_and_verdicts(tmp_path, out, tables):
    estimator = tables["estimator"] | {"runs": 1, "search": {"method": "grid", "points": 3, "depth": 1}}
    result = run(line_job(study={"replicates": 2, "sides": "lower"}, **tables | {"estimator": estimator}), out)
    assert list(result.figures) == ["estimates", "paths", "distributions", "pairs", "fit", "surface", "progress"]
    assert "With 95% confidence it lies above" in Page(result.to_html(tmp_path / "report.html")).text


def test_a_simulation_has_its_means_and_a_page_overwrites_only_a_page(tmp_path, out):
    result = run(
        hpcabm.Job(model=lambda params, block, rng: {"y": [3, 5]}, design={"periods": 2}, study="simulate"), out
    )
    assert result.figures["means"].axes[0].lines[0].get_ydata().tolist() == [3, 5]
    (tmp_path / "job.toml").write_text("precious")
    with pytest.raises(hpcabm.InputError, match="not a web page"):
        result.to_html(tmp_path / "job.toml")


def test_a_figure_is_rounded_to_its_error():
    rows = [
        {"x": x, "x_error": error}
        for x, error in [(23.456, 1.234), (-0.00001, 0.0123), (12345.6, 234.0), (0.5, None), (8.123e-6, 1.6e-6)]
    ]
    assert readable([{"x": 100.12524, "x_error": 0.0021}])[0].cells == ["100.125 ± 0.002"]
    assert readable(rows)[0].cells == ["23.5 ± 1.2", "0.000 ± 0.012", "12350 ± 230", "0.5", "(8.1 ± 1.6)e-6"]
