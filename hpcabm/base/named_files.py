"""The files that a command, a setting or a `watch` list names, and those that they name in turn."""

import glob
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

from hpcabm.base.digests import is_touched
from hpcabm.base.errors import InputError
from hpcabm.base.files import expand
from hpcabm.base.opens import is_users, plain_path
from hpcabm.base.sources import located, with_neighbours

TEXT_BYTES = 2**18
MOST_IN_FOLDER = 1000
"""A folder with more files holds more than a program's configuration."""
MOST_SEARCHED = 20_000
_CLASS_PATH = re.compile(r"(-cp|--?class-?path|--module-path|-Djava\.(class|library)\.path)(=|$)")
_COMPILED = (".class", ".jar")
_FILE_NAME = re.compile(r"[\w./~-]+\.[A-Za-z]\w*")
_COMMENT = re.compile(r"^\s*(#|//|;|%).*$", re.MULTILINE)


def listed_files(pattern: str, folder: Path) -> list[Path]:
    """Return the files of one entry of a `watch` list: a file, a folder or a glob."""
    named = folder / expand(pattern)
    matches = glob.glob(str(expand(pattern)), root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [named] if named.exists() else [folder / match for match in matches]
    files = [file for path in paths for file in (_under(path) if path.is_dir() else [path])]
    return sorted({plain_path(file) for file in files if not _is_in_store(file)})


def files_in_settings(values: Iterable[object], folder: Path) -> set[Path]:
    """Return the files whose paths are among the values."""
    paths = [located(str(value), folder) for value in values if isinstance(value, str | Path)]
    return {plain_path(path) for path in paths if path and path.is_file() and is_users(str(path))}


def class_path_in(before: str, word: str) -> tuple[str, list[str]] | None:
    """Return the option in a word and the entries after it, if it gives a class path. `before` is the last word."""
    option = _CLASS_PATH.match(word)
    if option and option[0].endswith("="):
        return option[0], word[option.end() :].split(os.pathsep)
    if _CLASS_PATH.fullmatch(before) and not before.endswith("="):
        return "", word.split(os.pathsep)
    return None


def files_in_command(words: Sequence[str], folder: Path, since: int) -> set[Path]:
    """Return the files that a command names, also inside its words. The program has been running `since` then."""
    found: set[Path] = set()
    for before, word in zip(["", *words], words, strict=False):
        parts = {word, word.partition("=")[2], *re.split(r"[=,:;@\s'\"()]|^-\w(?=\{folder\})", word)}
        class_path = class_path_in(before, word)
        if class_path:  # There, a bare word is a folder too.
            parts |= {f"./{entry}" for entry in class_path[1] if entry and not entry.startswith(("/", "~"))}
        for part in parts:
            path = located(part.replace("{folder}", ".").removesuffix("*"), folder)
            if path is None or not is_users(f"{plain_path(path)}/"):
                continue
            if path.is_dir():
                found.update(_in_folder(plain_path(path), folder, since, bool(class_path)))
            elif before or path.is_relative_to(folder):  # An installed program may differ from node to node.
                found.add(plain_path(path))
    return with_mentioned(found, folder)


def possible_files(texts: Iterable[str], folder: Path) -> tuple[str, ...]:
    """Return the paths that the file names in some texts would have, whether or not they exist. Logs are left out."""
    names = {name for text in texts for name in _FILE_NAME.findall(text) if not name.endswith(".log")}
    paths = {str(plain_path(folder / spelling)) for name in names for spelling in (name, name.lstrip("/"))}
    return tuple(sorted(filter(is_users, paths)))


def text_of(file: Path) -> str:
    """Return the text of a script or a configuration without its lines of comment, and nothing for other files."""
    with suppress(OSError):
        if file.stat().st_size < TEXT_BYTES and file.is_file() and b"\0" not in (content := file.read_bytes()):
            return _COMMENT.sub("", content.decode(errors="replace"))
    return ""


def _in_folder(named: Path, folder: Path, since: int, is_class_path: bool) -> list[Path]:
    """Return a folder's files, unless it also holds the job, or the program writes there."""
    compiled = (
        [file for file in islice(_under(named), MOST_SEARCHED) if file.suffix in _COMPILED] if is_class_path else []
    )
    if folder.is_relative_to(named) or named == Path(tempfile.gettempdir()):
        return compiled
    files = list(islice(_under(named), MOST_IN_FOLDER + 1))
    if len(files) > MOST_IN_FOLDER or any(is_touched(path, since) for path in (named, *files)):
        return compiled
    return files


def with_mentioned(files: set[Path], folder: Path) -> set[Path]:
    """Add what the files import or include, however deeply."""
    found, waiting = set(files), list(files)
    while waiting and len(found) < MOST_IN_FOLDER:
        new = set(_mentioned(waiting.pop(), folder)) - found
        found |= new
        waiting += new
    return found


def _mentioned(file: Path, folder: Path) -> Iterator[Path]:
    if file.suffix == ".py":
        with suppress(InputError):
            yield from (file.parent / name for name in with_neighbours(file, file.parent))
    if file.suffix == ".jar":
        yield from _in_manifest(file)
    for name in set(_FILE_NAME.findall(text_of(file))):
        # A name may be whole, or be joined to a folder: paste0(here, "/rates.csv").
        for path in (file.parent / name, file.parent / name.lstrip("/"), folder / name.lstrip("/")):
            is_file = os.path.isfile(path)  # noqa: PTH113 (Path would raise at a name that is too long.)
            if is_file and is_users(str(plain_path(path))) and not is_job(path):
                yield plain_path(path)
                break


def _in_manifest(jar: Path) -> Iterator[Path]:
    """Yield the jars that a jar puts on the class path."""
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(jar) as archive:
        manifest = re.sub(r"\r?\n ", "", archive.read("META-INF/MANIFEST.MF").decode(errors="replace"))
        for line in re.findall(r"^Class-Path: (.*)", manifest, re.MULTILINE):
            paths = (plain_path(jar.parent / unquote(name)) for name in line.split())
            yield from (path for path in paths if path.is_file() and is_users(str(path)))


def is_job(file: Path) -> bool:
    return file.suffix == ".toml" and bool(re.search(r"^\s*\[?study\b", text_of(file), re.MULTILINE))


def _under(folder: Path) -> Iterator[Path]:
    """Yield the files under a folder, but for hidden ones, caches and stores."""
    for parent, folders, files in os.walk(folder):
        if is_store(Path(parent)):
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__pycache__")
        yield from (Path(parent, name) for name in sorted(files) if not name.startswith("."))


def is_store(folder: Path) -> bool:
    return os.path.isdir(folder / "driver" / "files")  # noqa: PTH112


def _is_in_store(file: Path) -> bool:
    return any(map(is_store, file.parents))
