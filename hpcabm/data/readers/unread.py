"""Files that hpcabm does not read: what each is, and the way out."""

import re
from pathlib import Path

from hpcabm.base.errors import InputError

AS_CSV = "Export the table as CSV."
_TEXT = rb"(?is)(\xef\xbb\xbf)?\s*"
_NO_PREAMBLE = rb"(?!\{[^\n]*\}\s*\n\s*[^\s{])"
"""One line of JSON may stand above a table."""
KINDS = {
    rb"version https://git-lfs": ("a Git LFS pointer, which stands in for the data", "Fetch them with `git lfs pull`."),
    rb"/annex/objects/": ("a git-annex pointer, which stands in for the data", "Fetch them with `git annex get`."),
    rb"%PDF-": ("a PDF document", "Get the table as CSV from its publisher, or copy it into a spreadsheet."),
    _TEXT + rb"(<[?!].*)?<(!doctype html|html|head|body|table[ >].*<tr)": (
        "a web page (HTML)",
        "If it came in place of a download, fetch the raw file. If it holds the table, open it in a spreadsheet "
        "and save it as CSV.",
    ),
    _TEXT + rb"<\?xml.*office:spreadsheet": ("a spreadsheet in XML", "Open it, and save it as .xlsx or CSV."),
    _TEXT + rb"<(\?xml|[\w:]+(>\s*<| xmlns))": (
        "an XML file",
        "Download it as CSV, or convert it with pandas.read_xml.",
    ),
    _TEXT + _NO_PREAMBLE + rb'(\{\s*"|\[\s*[\[{"])': (
        "a JSON file",
        "Download it as CSV, or convert it with pandas.read_json.",
    ),
    rb"\{\\rtf": ("a document in rich text (RTF)", "Save it as plain text."),
    rb"SQLite format 3\0": (
        "an SQLite database",
        "Export a table: sqlite3 -header -csv FILE 'select * from TABLE' > data.csv",
    ),
    rb"(?s).{8}DUCK.\0\0": ("a DuckDB database", "Export a table: COPY TABLE TO 'data.csv'"),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "In MATLAB, save the table as CSV with writetable."),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which could run code if it were opened",
        "If you trust it, convert it: pandas.read_pickle(FILE).to_parquet('data.parquet')",
    ),
    rb"ARROW1\0\0|FEA1\0": (
        "a Feather (Arrow) file",
        "Convert it: pandas.read_feather(FILE).to_parquet('data.parquet')",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Save it as CSV, with the names of its columns in the first line."),
    rb"(?s).{257}ustar *\0": ("a tar archive", "Unpack it, and name the file to read."),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7-Zip or RAR archive", "Unpack it, and name the file to read."),
    rb"(?s)\0{12}\xc2\xea\x81\x63": ("a SAS catalogue, which holds only labels", "Name the .sas7bdat file beside it."),
    rb"\*\*COMPRESSED\*\*": ("a SAS file made by PROC CPORT", "In SAS, restore it with PROC CIMPORT to a .sas7bdat."),
    rb"(?s).{8}ENCRYPTEDSAV": ("an encrypted SPSS file", "In SPSS, save it without a password."),
    rb"(?s)\0\0\x27\x0a|\x03.[\x01-\x0c][\x01-\x1f].{8}\0\0": ("part of a shapefile, or a dBASE table", AS_CSV),
}
"""By how each starts. puremagic knows few formats of data, and takes some headers of text for other files."""
ZIPPED = {
    "word/document.xml": ("a Word document", "Copy the table into a spreadsheet."),
    "Index/Document.iwa": ("a file of Apple's Numbers or Pages", AS_CSV),
    ".npy": ("a NumPy archive", "Save the table as CSV, with the names of its columns in the first line."),
}
"""By how the name of a member ends."""
SURE_ENOUGH = 0.4
"""puremagic's confidence in a signature of four bytes."""


def refuse_if_known(path: Path, start: bytes, members: list[str]) -> None:
    """Raise an error that names the file for what it is, if its first bytes or its members, as a zip file, tell."""
    found = [kind for ending, kind in ZIPPED.items() if any(member.endswith(ending) for member in members)]
    found += [kind for pattern, kind in KINDS.items() if re.match(pattern, start)]
    for what, way_out in found[:1]:
        raise _unread(path, what, way_out)


def refuse_by_puremagic(path: Path, start: bytes) -> None:
    """The same for any other binary file, such as a picture. A damaged zip archive would pass for Word's."""
    import puremagic

    try:
        matches = puremagic.magic_string(start) if b"\0" in start and not start.startswith(b"PK") else []
    except puremagic.PureError:
        return
    if matches and matches[0].confidence >= SURE_ENOUGH:
        raise _unread(path, f'of the kind "{matches[0].name}"', AS_CSV) from None


def _unread(path: Path, what: str, way_out: str) -> InputError:
    return InputError(f"{path} is {what}. hpcabm does not read it. {way_out}")
