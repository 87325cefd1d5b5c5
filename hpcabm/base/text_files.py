"""Reading users' text files, however they are packed and encoded."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from hpcabm.base.errors import InputError
from hpcabm.base.limits import refuse_above

WINDOWS_1252 = "cp1252"
ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", WINDOWS_1252)
"""Only one code page is among them: a few accented names are too little to choose between two."""
DOS_END_MARK = b"\x1a"


class NotTextError(InputError):
    """A file is binary, or in an encoding that is not read."""


class Text(NamedTuple):
    content: str
    """Its lines end in a line feed."""
    encoding: str
    """One of `ENCODINGS`."""


def read_text(path: Path) -> Text:
    """Read a file in UTF-8, UTF-16 or Windows-1252, plain or packed with gzip, bzip2, xz, zstd or zip."""
    content, encoding = read_as_utf8(path)
    return Text(content.decode(), encoding)


def read_as_utf8(path: Path) -> tuple[bytes, str]:
    """The same with the content in UTF-8, which spares a large table two copies."""
    import chardet

    raw = read_bytes(path)
    is_ascii = raw.isascii()
    found = chardet.detect(
        raw.removesuffix(DOS_END_MARK),  # It would make a short file look binary.
        max_bytes=2**16 if is_ascii else len(raw) + 1,  # The only accent may be in the last row.
        include_encodings=ENCODINGS,
        no_match_encoding=None,
        compat_names=False,
    )
    encoding = found["encoding"]
    not_text = NotTextError(
        f"{path}: cannot be read as plain text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8, and without "
        "control characters such as NUL or a terminal's colour codes."
    )
    if encoding is None:
        raise not_text
    try:
        content = raw if is_ascii and encoding == "ascii" else raw.decode(encoding).encode()
    except UnicodeDecodeError:
        raise not_text from None
    if b"\0" in content:
        raise not_text
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(DOS_END_MARK), encoding


def unpacked_start(path: Path, size: int) -> bytes:
    """Return a file's first bytes once it is unpacked, or none if it cannot be. `read_bytes` then says why."""
    try:
        with _unpacked(path) as file:
            return file.read(size)
    except Exception:
        return b""


def zipped_files(path: Path) -> list[str]:
    """Return the names of the files in a zip archive, or none if this is no such archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    except (OSError, zipfile.BadZipFile):
        return []


def read_bytes(path: Path) -> bytes:
    """Read a file whole, and unpack it."""
    try:
        _refuse_if_huge(path)
        with _unpacked(path) as file:
            return file.read()
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except Exception as error:  # Each kind of compression has its own ways to find a file damaged.
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file, or save it again.") from None


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    from xopen import xopen

    if zipfile.is_zipfile(path):
        names = zipped_files(path)
        if len(names) != 1:
            listed = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
            raise InputError(
                f"{path} is an archive that holds {len(names)} files ({listed}). Unpack it, and name the one to read."
            )
        with zipfile.ZipFile(path) as archive, archive.open(names[0]) as file:
            yield file
        return
    # Given no name, xopen goes by the content. Browsers unpack a download and leave it its .gz.
    with (
        path.open("rb") as named,
        open(named.fileno(), "rb", closefd=False) as nameless,
        xopen(nameless, "rb", threads=0) as file,
    ):
        yield file


def _refuse_if_huge(path: Path) -> None:
    """Look through a file piece by piece, since a small compressed one can hold any amount."""
    keep_less = "Keep only the rows and columns that you need."
    refuse_above("bytes of text", path.stat().st_size, str(path), keep_less)
    size = lines = 0
    with _unpacked(path) as file:
        while piece := file.read(2**22):
            size += len(piece)
            lines += piece.count(b"\n")
            refuse_above("bytes of text", size, f"The start of {path}", keep_less)
            refuse_above("rows", lines - 1, f"The start of {path}", "Keep only the rows that you need.")
