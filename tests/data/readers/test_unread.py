"""A file that is not read is named for what it is."""

import gzip
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import savemat

from hpcabm import InputError
from tests.helpers import read_panel

FRAME = pd.DataFrame({"t": [1, 2], "y": [5, 6]})
LONG = {"time": "t", "outputs": ["y"]}


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        FRAME.to_sql("counts", connection)


def tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.add(__file__, "a.csv")


def zipped(*names):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for name in names:
                archive.writestr(name, FRAME.to_csv())

    return write


def into_file(write):
    def opened(path):
        with path.open("wb") as file:
            write(file)

    return opened


def text(content):
    return lambda path: path.write_text(content)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: Figure().savefig(path, format="pdf"), "a PDF document"),
        (lambda path: Figure().savefig(path, format="png"), "Portable Network Graphics"),
        (text(FRAME.to_html()), "a web page"),
        (text("\n\n<!DOCTYPE html>\n<html><title>Sign in</title>"), "a web page"),
        (text(FRAME.to_xml(parser="etree")), "an XML file"),
        (text(FRAME.to_json()), "a JSON file"),
        (text(FRAME.to_json(orient="split", indent=1)), "a JSON file"),
        (lambda path: path.write_bytes(gzip.compress(FRAME.to_json(orient="records").encode())), "a JSON file"),
        (database, "an SQLite database.*sqlite3 -header"),
        (into_file(lambda file: savemat(file, {"y": [5, 6]})), "a MATLAB file.*writetable"),
        (FRAME.to_pickle, "a Python pickle"),
        (FRAME.to_feather, "a Feather"),
        (into_file(lambda file: np.save(file, FRAME)), "a NumPy array"),
        (into_file(lambda file: np.savez(file, y=FRAME)), "a NumPy archive"),
        (
            text("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"),
            "LFS pointer.*git lfs pull",
        ),
        (tar, "a tar archive"),
        (zipped("API.csv", "Metadata.csv"), r"holds 2 files \(API.csv, Metadata.csv\)\. Unpack it"),
        (zipped("[Content_Types].xml", "word/document.xml"), "a Word document"),
        (lambda path: path.mkdir(), "a folder"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_of_another_kind(tmp_path, write, message):
    write(tmp_path / "data.csv")
    with pytest.raises(InputError, match=f"data.csv is .*{message}"):
        read_panel(tmp_path / "data.csv", **LONG)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("first", ["BMI", "[run number]", "<5 years", "ID3", "MZ", "RIFF"])
def test_a_header_is_not_taken_for_a_signature(tmp_path, first, encoding):
    (tmp_path / "a.csv").write_text(f"{first},t,z\n1,1,5\n", encoding)
    with pytest.raises(InputError, match="there is no column 'y'"):
        read_panel(tmp_path / "a.csv", **LONG)


def test_an_archive_of_one_file_under_any_name(tmp_path):
    zipped("a.csv")(tmp_path / "download")
    assert read_panel(tmp_path / "download", **LONG).outputs["y"].sum() == 11
