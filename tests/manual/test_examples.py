"""The examples on the manual's pages run, print what the pages show, and draw their figures."""

import pytest

from tests.helpers import ROOT
from tests.manual.examples import assert_prints, figures, has_examples, run_page

PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if has_examples(page)]
GALLERY = [page for page in PAGES if page.stem.startswith("gallery")]


def check(page, folder, tolerance, **options):
    for _, shown, printed in run_page(page, **options):
        assert_prints(shown, printed, tolerance=tolerance)
    assert [name for name in figures(page) if not (folder / "figures" / name).exists()] == []


@pytest.mark.more
@pytest.mark.parametrize("page", [page for page in PAGES if page not in GALLERY], ids=lambda page: page.stem)
def test_a_page_says_what_its_commands_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check(page, tmp_path, None)


@pytest.mark.verify
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_has_the_numbers_that_its_commands_give_in_a_shell(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check(page, tmp_path, 0.1, in_this_process=False)


def test_other_words_or_numbers_are_noticed():
    printed = "estimates\n  level   1.02  [0.9, 1.1]\n  spread  0.5\n"
    assert_prints("estimates\n...\n spread 0.7", printed)
    assert_prints("level 1.0 [0.9, 1.1]", printed, tolerance=0.1)
    for shown, tolerance in [("spread 0.7", 0.1), ("width 0.5", None), ("spread 0.5\n...\nlevel 1", None)]:
        with pytest.raises(AssertionError):
            assert_prints(shown, printed, tolerance=tolerance)
