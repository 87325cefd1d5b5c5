"""Months in other languages, and the headers of a wide table that must not be passed over."""

import pytest

from tests.data.following import followed, read, refusal, saved, values

WIDE = {"block": "b", "wide": "time"}
YEARS = [
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "Jän. Feb. Mrz. Apr. Mai Jun. Jul. Aug. Sep. Okt. Nov. Dez.",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "ene feb mar abr may jun jul ago sept oct nov dic",
]


def wide(folder, names):
    return saved(folder, f"b,{','.join(names)}\nA,{','.join(map(str, range(len(names))))}\n")


@pytest.mark.parametrize("year", YEARS)
def test_months_in_other_languages(tmp_path, year):
    months = year.split()
    rows = "".join(f"{month} 2020,{number}\n" for number, month in enumerate(months))
    panels = [read(saved(tmp_path, "t,y\n" + rows)), read(wide(tmp_path, [f"{x} 2020" for x in months]), **WIDE)]
    panels += followed(wide(tmp_path, [f"{month}-20" for month in months]), "date_format", **WIDE)
    assert len(panels) > 2
    for panel in panels:
        assert values(panel) == list(range(12))
        assert panel.times[0] == pytest.approx([2020 + month / 12 for month in range(12)])


@pytest.mark.parametrize(
    "days",
    [
        ("29. Februar 2020", "1. März 2020"),
        ("29 février 2020", "1er mars 2020"),
        ("29 de febrero de 2020", "1 de marzo de 2020"),
    ],
)
def test_days_in_other_languages(tmp_path, days):
    text = "t,y\n{},1\n{},2\n"
    plain = read(saved(tmp_path, text.format("2020-02-29", "2020-03-01")))
    assert read(saved(tmp_path, text.format(*days))).times.tolist() == plain.times.tolist()


def test_mid_year_estimates(tmp_path):
    panel = read(wide(tmp_path, ["2019", "Mid-2020", "Mid-2021 estimate"]), **WIDE)
    assert (values(panel), panel.times.tolist()) == ([0, 1, 2], [[2019, 2020, 2021]])


def test_another_header_with_a_year_is_asked_about(tmp_path):
    (panel,) = followed(wide(tmp_path, ["2019", "2020", "Est. 2021 revised"]), "'Est. 2021 revised'", **WIDE)
    assert values(panel) == [0, 1]


def test_months_of_an_unknown_language_are_not_passed_over(tmp_path):
    file = wide(tmp_path, ["gen-20", "feb-20", "mar-20"])
    assert "holds 'gen-20'" in refusal(file, **WIDE, date_format="%b-%y")


def test_a_pattern_that_fits_no_column_is_named(tmp_path):
    assert 'named like "z.*"' in refusal(wide(tmp_path, ["a.1", "a.2"]), **WIDE, columns={"y": "z.*"})
