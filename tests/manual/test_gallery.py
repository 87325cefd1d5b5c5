"""`hpcabm init` writes the gallery's analyses as their pages show them. test_examples.py runs the pages."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import hpcabm
from hpcabm.cli.init import EXAMPLES, write_starter
from tests.helpers import ROOT, cli, real_data
from tests.manual.examples import blocks


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_page_shows_the_files_that_init_writes(name, tmp_path):
    written = write_starter(tmp_path, name)
    assert written[0].name == "job.toml"
    page = blocks(ROOT / f"docs/gallery-{name}.md")
    assert page[0] == ("console", f"$ hpcabm init --example {name}\n")
    shipped = "".join(file.read_text() for file in written if file.suffix in (".py", ".toml"))
    shown = [text for language, text in page if language in ("python", "toml")]
    assert shown
    assert [text for text in shown if text not in shipped] == []


def test_init_names_what_it_wrote_and_overwrites_nothing(tmp_path):
    done = cli("init", "new", "--example", "cluster", cwd=tmp_path)
    assert done.stdout.startswith("Wrote new/job.toml, new/survey.csv and new/village.py. Next:")
    with pytest.raises(hpcabm.InputError, match="nothing was written"):
        write_starter(tmp_path / "new", "epidemic")
    assert not (tmp_path / "new/school.py").exists()


@pytest.mark.parametrize(("name", "advice"), [("epidemics", "Did you mean 'epidemic'"), ("", "Choose from: epidemic")])
def test_an_unknown_example_is_refused(name, advice, tmp_path):
    with pytest.raises(hpcabm.InputError, match=advice):
        write_starter(tmp_path / "new", name)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("name", "file", "source"),
    [
        ("epidemic", "cases.csv", "influenza_1978/cases.csv"),
        ("predators", "pelts.csv", "hare_lynx/pelts.csv"),
        ("laboratory", "choices.csv.xz", "prisoners_dilemma/choices.csv"),
    ],
)
def test_public_data_come_unchanged_and_with_their_licence(name, file, source, tmp_path):
    write_starter(tmp_path, name)
    credit = (tmp_path / "CREDIT.txt").read_text(encoding="utf-8")
    assert file in credit and "Copyright (c)" in credit
    shipped = pd.read_csv(tmp_path / file)
    pd.testing.assert_frame_equal(shipped, pd.read_csv(real_data(source))[shipped.columns])


def expected_cases(r0, spread, susceptible):
    """The final size of an outbreak that takes off, times the chance of that, for gamma lengths of illness."""
    ratio, shape, dies_out = r0 * susceptible / 763, 1 / spread**2, 0
    for _ in range(200):
        dies_out = (1 + ratio * (1 - dies_out) / shape) ** -shape
    return np.mean(susceptible * (1 + lambertw(-ratio * np.exp(-ratio)).real / ratio) * (1 - dies_out))


def test_beta_times_days_is_the_schools_r0(tmp_path):
    write_starter(tmp_path, "epidemic")
    outbreak, rng = runpy.run_path(tmp_path / "school.py")["outbreak"], np.random.default_rng(1)
    params = {"beta": 1, "days": 2, "spread": 0.4, "seen": 1, "vaccinated": 0}
    cases = np.array([outbreak(params, hpcabm.Block(60, 1), rng)["new_cases"].sum() for _ in range(100)])
    final_size = 762 * (1 + lambertw(-2 * np.exp(-2)).real / 2)
    assert cases[cases > 100].mean() == pytest.approx(final_size, rel=0.02)


@pytest.mark.verify
def test_the_notebook_runs_and_its_vaccine_averts_what_theory_says(tmp_path, monkeypatch):
    write_starter(tmp_path, "epidemic")
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((tmp_path / "epidemic.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["estimate"].tables["tests"]["verdict"].item() == "is above 1"
    assert names["forecast"].tables["scores"]["values"].item() == 4
    r0, spread = (names["estimate"].draws()[name].values for name in ("R0", "spread"))
    (*_, total) = names["vaccine"].to_dict()["tables"]["effects"]
    assert total["effect"] == pytest.approx(expected_cases(r0, spread, 381) - expected_cases(r0, spread, 762), rel=0.1)


@pytest.mark.verify
def test_the_fitted_runs_of_the_pelts_cycle_with_the_data(tmp_path, out):
    job, *_ = write_starter(tmp_path, "predators")
    found = hpcabm.run(job, out, progress=False).to_arviz()
    for animal in ("hare", "lynx"):
        runs, data = found["posterior_predictive"][animal].median("draw"), found["observed_data"][animal]
        assert np.corrcoef(runs.values.ravel(), data.values.ravel())[0, 1] > 0.9
