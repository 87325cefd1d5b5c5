"""What a run finds in its scratch folder: copies, links and filled templates. No run can write to an original."""

import glob
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from hpcabm.base.errors import InputError
from hpcabm.base.files import expand
from hpcabm.base.named_files import is_job, is_store
from hpcabm.base.opens import plain_path
from hpcabm.models.adaptors.program_links import Target, copy_file, copy_mode, safe_target
from hpcabm.models.adaptors.program_settings import PREPARED, PreparedFiles
from hpcabm.models.adaptors.program_tables import pattern_of
from hpcabm.models.adaptors.program_templates import Template
from hpcabm.models.settings import ModelSettings


class Root(NamedTuple):
    """An entry up to its first wildcard."""

    source: Path
    place: PurePath
    """Where `source` goes in the scratch folder."""
    pattern: str
    """The rest of the entry, if any."""


class Item(NamedTuple):
    """A file or a folder, and the key and entry that name it."""

    source: Path
    key: str
    entry: PreparedFiles


def root_of(entry: PreparedFiles, folder: Path) -> Root:
    """What lies in the job's `folder` keeps its path. Anything else goes by its name."""
    path = expand(entry.path)
    fixed = path.parts if (folder / path).exists() else tuple(takewhile(lambda x: glob.escape(x) == x, path.parts))
    source, pattern = plain_path(folder.joinpath(*fixed)), "/".join(path.parts[len(fixed) :])
    if entry.to is not None:
        is_folder_for_it = not pattern and source.is_file() and (entry.to.endswith("/") or entry.to in ("", "."))
        return Root(source, PurePath(entry.to, source.name if is_folder_for_it else ""), pattern)
    if source.is_relative_to(plain_path(folder)):
        return Root(source, source.relative_to(plain_path(folder)), pattern)
    return Root(source, PurePath("" if pattern else source.name), pattern)


class Preparation:
    """How one program's scratch folders are filled. `folder` is the job's."""

    def __init__(self, folder: Path, settings: ModelSettings) -> None:
        self.folder, self.settings = folder, settings
        self.outputs = [PurePath(pattern_of(table)) for table in settings.output_tables]
        self.linked: dict[PurePath, Target] = {}
        """Where the links of the latest run lead."""

    @cached_property
    def items(self) -> dict[PurePath, Item]:
        """By place. The tables of an earlier run are left behind, or they could pass for this one's."""
        items: dict[PurePath, Item] = {}
        for key in PREPARED:
            for entry in self.settings.prepared(key):
                for place, source in self._listed(key, entry):
                    was = items.get(place)
                    if was and was.key == key and was.source != source and not source.is_dir():
                        raise InputError(f"`{key}` puts both {was.source} and {source} at {place}. Set `to` for one.")
                    if source.is_dir() or not self.is_output(place):
                        items[place] = Item(source, key, entry)
                    elif source == root_of(entry, self.folder).source:
                        raise InputError(f"{place} is under `{key}`, and `tables` matches it too. Narrow `tables`.")
        return items

    @cached_property
    def sources(self) -> set[Path]:
        return {item.source for item in self.items.values() if not item.source.is_dir()}

    @cached_property
    def templates(self) -> dict[PurePath, Template]:
        return {
            place: Template(source, place, getattr(entry, "format", None))
            for place, (source, key, entry) in self.items.items()
            if key == "templates" and not source.is_dir()
        }

    def holds(self, word: str) -> bool:
        """Whether a word of the command names something in the scratch folder: prepared there, or to be written."""
        path = PurePath(word)
        if not word or path.is_absolute():
            return False
        return self.is_output(path) or any(place.is_relative_to(path) for place in (*self.items, *self.outputs))

    def is_output(self, place: PurePath) -> bool:
        return any(_matches(place.parts, pattern.parts) for pattern in self.outputs)

    def filled(self, values: Mapping[str, Any]) -> dict[PurePath, bytes]:
        return {place: template.filled(values) for place, template in self.templates.items()}

    def lay_out(self, scratch: Path, filled: Mapping[PurePath, bytes]) -> None:
        """Fill a scratch folder. `filled` holds the text of the templates."""
        for place, (source, key, _) in self.items.items():
            target = scratch / place
            try:
                if source.is_dir():
                    target.mkdir(parents=True, exist_ok=True)
                    continue
                if target.exists():
                    raise InputError(f"hpcabm writes a file {place} itself. Give yours another name with `to`.")
                target.parent.mkdir(parents=True, exist_ok=True)
                if key == "templates":
                    target.write_bytes(filled[place])
                    copy_mode(source, target)
                elif key == "links":
                    self.linked[place] = safe_target(source)
                    target.symlink_to(self.linked[place].path)
                else:
                    copy_file(source, target)
            except OSError as error:
                raise InputError(
                    f"{source} cannot be put into the scratch folder ({error.strerror}). Every worker must be able "
                    "to read it, and have room for it in TMPDIR."
                ) from None

    def refuse_written_links(self) -> None:
        for place, target in self.linked.items():
            if target.is_changed:
                raise InputError(
                    f"the program changes {place}, so one run would reach the next. Your own file is unharmed. "
                    "Name it under `files` and not under `links`, so that each run gets a copy."
                )

    def _listed(self, key: str, entry: PreparedFiles) -> Iterator[tuple[PurePath, Path]]:
        root = root_of(entry, self.folder)
        names = glob.glob(root.pattern, root_dir=root.source, recursive=True) if root.pattern else [""]  # noqa: PTH207
        matches = [root.source / name for name in sorted(names) if (root.source / name).exists()]
        if not matches:
            raise InputError(f"{entry.path!r} under `{key}` matches no file. Paths are relative to the job file.")
        for match in matches:
            if not root.pattern or not any(map(is_store, match.parents)):
                for source in _within(match, ()):
                    yield root.place / source.relative_to(root.source), source


def _within(path: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield a path and all under it, following links, but for hidden files, caches, jobs and stores."""
    if not path.is_dir():
        if path.is_file() and not (above and is_job(path)):
            yield path
    elif not is_store(path) and path.resolve() not in above:
        yield path
        for child in sorted(path.iterdir()):
            if not child.name.startswith(".") and child.name != "__pycache__":
                yield from _within(child, (*above, path.resolve()))


def _matches(parts: tuple[str, ...], pattern: tuple[str, ...]) -> bool:
    if pattern[:1] == ("**",):
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    if not parts or not pattern:
        return parts == pattern
    return (parts[0] == pattern[0] or fnmatchcase(parts[0], pattern[0])) and _matches(parts[1:], pattern[1:])
