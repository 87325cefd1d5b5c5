"""Labels survive each supported encoding and packing, or the file is refused with the cause."""

import bz2
import gzip
import lzma

import pyarrow
import pytest

from hpcabm import InputError
from hpcabm.base import limits
from tests.helpers import read_panel

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda raw: pyarrow.compress(raw, "zstd", asbytes=True),
}


def table(*towns):
    return "town,t,y\n" + "".join(f"{town},1,2\n" for town in towns)


def read(path, content):
    path.write_bytes(content)
    return read_panel(path, block="town", time="t", outputs=["y"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("towns", [("São Paulo", "Zürich"), ("m²", "€"), ("½",), ("l\u2019Isle", "Évry")])
def test_a_few_accents_in_a_short_file(tmp_path, towns, encoding):
    panel = read(tmp_path / "a.csv", table(*towns).encode(encoding))
    assert panel.names == towns
    assert ("Windows-1252" in panel.reading) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_is_in_the_last_row_of_a_long_file(tmp_path, encoding):
    text = table(*["A" * 1000 + str(number) for number in range(300)], "Zürich")
    assert read(tmp_path / "a.csv", text.encode(encoding)).names[-1] == "Zürich"


def test_bytes_that_windows_1252_lacks_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv.*Windows-1252\. Save it as UTF-8"):
        read(tmp_path / "a.csv", table("Besançon", "Málaga", "Orléans").encode("mac-roman"))


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_the_end_mark_of_dos(tmp_path, encoding):
    assert read(tmp_path / "a.csv", (table("Aix") + "\x1a").encode(encoding)).names == ("Aix",)


@pytest.mark.parametrize("pack", [bytes, *PACKERS.values()], ids=["plain", *PACKERS])
@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_the_packing_is_told_from_the_content(tmp_path, name, pack):
    assert read(tmp_path / name, pack(table("Aix").encode())).names == ("Aix",)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_packed_text_that_is_cut_short_or_too_large(tmp_path, monkeypatch, pack):
    packed = pack(table(*range(2000)).encode())
    with pytest.raises(InputError, match=r"a\.csv: cannot be read"):
        read(tmp_path / "a.csv", packed[:-20])
    monkeypatch.setitem(limits.LIMITS, "bytes of text", len(packed))
    with pytest.raises(InputError, match=r"The start of .* bytes of text, and the limit is"):
        read(tmp_path / "a.csv", packed)


@pytest.mark.parametrize(
    ("others", "last", "values"),
    [("1.234", "1.234.567", [1234, 1234567]), ("1.234", "0,5", [1234, 0.5]), ("1,234", "0.5", [1234, 0.5])],
)
def test_only_the_last_row_of_a_long_file_shows_the_decimal_mark(tmp_path, others, last, values):
    rows = "".join(f"{time};{others if time % 7 else ''}\n" for time in range(30_000))
    (tmp_path / "a.csv").write_text(f"t;y\n{rows}30000;{last}\n")
    assert read_panel(tmp_path / "a.csv", time="t", outputs=["y"]).outputs["y"].ravel()[-2:].tolist() == values
