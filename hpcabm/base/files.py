"""Reading users' text files, and writing files that a crash cannot leave half done."""

import bz2
import codecs
import gzip
import lzma
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.base.limits import refuse_above

PARTIAL = ".partial"
_COMPRESSED: list[tuple[bytes, Any]] = [(b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)]


def expand(path: str | os.PathLike[str]) -> Path:
    """Replace a leading ~. Unlike `Path.expanduser`, this leaves one that names no user as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_text(path: Path) -> str:
    """Read a text file, compressed or not, as UTF-8, UTF-16 or else Windows-1252."""
    try:
        with _opened(path) as file:
            _refuse_if_huge(file, path)
        with _opened(path) as file:
            raw = file.read()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file, or save it again.") from None
    for encoding in _encodings(raw[:4096]):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise InputError(f"{path}: this is not a plain text file. Save it as UTF-8 text.")


def _encodings(start: bytes) -> list[str]:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.8 * len(high):
            return [encoding]
    return ["utf-8-sig", "cp1252"]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        start = file.peek(6)
        if start.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(file)
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(names) != 1:
                raise InputError(f"{path} holds {len(names)} files. Unpack it, and name the one to read.")
            yield archive.open(names[0])
        elif start.startswith(b"\x28\xb5\x2f\xfd"):
            import pyarrow

            yield pyarrow.CompressedInputStream(file, "zstd")
        else:
            yield next((module.open(file) for magic, module in _COMPRESSED if start.startswith(magic)), file)


def _refuse_if_huge(file: Any, path: Path) -> None:
    """Look through a file piece by piece, since a small compressed one can hold any amount."""
    size = lines = 0
    refuse_above("bytes of text", path.stat().st_size, str(path), "Keep only the rows and columns that you need.")
    while piece := file.read(2**22):
        size, lines = size + len(piece), lines + piece.count(b"\n")
        refuse_above("bytes of text", size, f"The start of {path}", "Keep only the rows and columns that you need.")
        refuse_above("rows", lines - 1, f"The start of {path}", "Keep only the rows that you need.")


def write_atomically(path: Path, content: bytes | memoryview, *, sync: bool = True) -> None:
    """Replace `path` in one step. With `sync`, the new content also survives a power cut."""
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if sync:
        sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` durable, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # Some network file systems refuse; they commit a rename before it returns.
    finally:
        os.close(descriptor)
