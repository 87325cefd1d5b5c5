"""What goes into a paper: the page's words, the journal's table, figures for print, methods, and a notebook."""

import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.image import imread

import hpcabm
from tests import kinds
from tests.helpers import cli, edit, run
from tests.report.test_report import EVIL, Page
from tests.trial_model import COLUMNS, PARAMETERS, Trial, clinics


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """One of its treatments has a hostile label, and a quantity a Greek name."""
    data = {"path": clinics(24, labels=("plain", EVIL)), **COLUMNS}
    job = hpcabm.Job(model=Trial, parameters=PARAMETERS, derived={"β": "gain / base"}, data=data, study="estimate")
    return run(job, tmp_path_factory.mktemp("print") / "trial_1.zarr")


@pytest.mark.more
def test_the_journals_table_has_a_column_for_each_treatment_and_store(trial, tmp_path):
    other = run(kinds.write_job("regression", tmp_path), tmp_path / "other.zarr")
    done = cli("report", trial.path, "--latex", tmp_path, "--beside", other.path, "--beneath", "std_error")
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "journal.tex").read_text()
    rows = {line.partition(" & ")[0]: line for line in text.splitlines()}
    base, gain = (trial.tables["estimates"].sel(parameter=name) for name in ("base", "gain[plain]"))
    assert rows["base"] == rf"base & \multicolumn{{2}}{{c}}{{${base['estimate']:.2f}$}} &  \\"
    assert f"$({base['std_error']:.2f})$" in text
    assert re.fullmatch(rf"gain & \$\d\.\d+\$ & \${gain['estimate']:.2f}\d?\$ &  \\\\", rows["gain"])
    assert rows["Observations"] == r"Observations & 36 & 36 & 24 \\"
    assert r"$\beta$" in rows
    assert "<script" not in text


@pytest.mark.verify
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_all_of_it_compiles(trial, tmp_path):
    inputs = "".join(rf"\input{{{file.name}}}\par " for file in trial.to_latex(tmp_path))
    figures = "".join(rf"\includegraphics{{{file.name}}}\par " for file in trial.to_figures(tmp_path, "pdf", width=85))
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(head + inputs + figures + r"\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.more
def test_a_label_stays_text_on_the_page_in_a_notebook_and_in_spreadsheets(trial, tmp_path):
    (tmp_path / "cell.html").write_text(trial._repr_html_())
    for page in (Page(trial.to_html(tmp_path / "page.html")), Page(tmp_path / "cell.html")):
        assert "script" not in page.tags
        assert "img" in page.tags
        assert f"gain[{EVIL}]" in page.text
    trial.to_csv(tmp_path)
    assert pd.read_csv(tmp_path / "contrasts.csv")["a"][0] == f"'{EVIL}"
    assert trial.figures["pairs"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.more
def test_figures_for_print_have_the_width_of_a_column(trial, tmp_path):
    widths = {imread(file).shape[1] for file in trial.to_figures(tmp_path, "png", width=85)}
    assert widths <= {1003, 1004}
    with pytest.raises(hpcabm.InputError, match="50 to 300 millimetres"):
        trial.to_figures(tmp_path, "png", width=3.4)


@pytest.mark.more
def test_methods_and_the_objects_for_arviz(trial):
    assert "72 observations of y, in 24 blocks of 3 periods. gain has one value for each arm." in trial.methods
    assert "(McFadden 1989)" in trial.methods
    assert "\nMcFadden, D. (1989)." in trial.methods
    tree = trial.to_arviz()
    assert dict(tree["posterior"].sizes) == {"chain": 1, "draw": 10_000}
    assert tree["posterior_predictive"]["y"].dims == ("chain", "draw", *tree["observed_data"]["y"].dims)


@pytest.mark.more
@pytest.mark.parametrize("kind", ["estimate", "regression"])
def test_the_page_of_one_series_opens_with_its_estimate_and_speaks_of_no_blocks_or_zero(tmp_path, out, kind):
    file = kinds.write_job(kind, tmp_path)
    edit(file, 'block = "town"', "where.town = 1")
    edit(file, "level = [0, 2]", "level = [0, 9]")
    text = Page(run(file, out).to_html(tmp_path / "page.html")).text.partition("Findings")[2].partition("Made with")[0]
    assert text.index("Estimated at") < text.index("The model ") < text.index("The data and the fitted model")
    assert not re.findall(r".{0,30}(?:block|ignifican).{0,30}", text)


def test_check_from_python(tmp_path):
    file = kinds.write_job("simulate", tmp_path)
    assert "Study: 300 model runs." in hpcabm.check(file).lines
    edit(tmp_path / "drift.py", "self.steps += 1", "self.steps += 1 / 0")
    with pytest.raises(hpcabm.InputError, match="ZeroDivisionError"):
        hpcabm.check(file)
