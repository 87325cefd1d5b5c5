"""Reading users' text files, and writing files that a crash cannot leave half done."""

import codecs
import os
import uuid
from pathlib import Path

from hpcabm.base.errors import InputError

PARTIAL = ".partial"


def expand(path: str | os.PathLike[str]) -> Path:
    """Replace a leading ~. Unlike `Path.expanduser`, this leaves one that names no user as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_text(path: Path) -> str:
    """Read a text file as UTF-8, UTF-16 with a byte-order mark, or else Windows-1252."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if wide else ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not a plain text file. Save it as UTF-8 text.")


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


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` durable, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # Some network file systems refuse; they commit a rename before it returns.
    finally:
        os.close(descriptor)
