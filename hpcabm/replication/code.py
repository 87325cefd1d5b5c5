"""A store's source files, and the files that its model reads, in a folder of their own."""

import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from hpcabm.base.digests import digest
from hpcabm.base.errors import InputError
from hpcabm.base.files import expand
from hpcabm.base.opens import plain_path
from hpcabm.base.usercode import COMMAND
from hpcabm.models.adaptors.program_folder import Preparation, root_of
from hpcabm.models.adaptors.program_settings import PREPARED, PreparedFiles
from hpcabm.models.settings import ModelSettings


class Files:
    """What lay in the job's folder keeps its place. A model's folder elsewhere becomes `model_1`, and so on."""

    def __init__(self, description: Mapping[str, Any], folder: Path) -> None:
        self.description = description
        self.folder = folder
        self.home = plain_path(Path(description["folder"]))
        self.moved: dict[Path, PurePath] = {self.home: PurePath(), self.home.resolve(): PurePath()}
        self.left_out: list[str] = []
        """Files that the model reads from elsewhere on the machine."""

        self.entries: dict[tuple[str, str | None], dict[str, str]] = {}
        """The new `path` and `to` of a program's prepared files, by the old."""

    def write(self, models: Iterable[ModelSettings]) -> dict[str, str]:
        """Return the new spelling of each reference to code."""
        for model in models:
            self._make_room_for_prepared(model)
        references = {name: self._write_code(name, code) for name, code in self.description["code"].items()}
        for key, known in self.description.get("files", {}).items():
            if known:
                self._copy(plain_path(self.home / key), known)
        return references

    def respelt(self, entry: Any) -> Any:
        """Point an entry of `templates`, `files` or `links`, or lists of them, at the package's own files."""
        if isinstance(entry, list):
            return [self.respelt(item) for item in entry]
        table = {"path": entry} if isinstance(entry, str) else entry
        new = self.entries.get((table["path"], table.get("to")))
        return table | new if new else entry

    def _make_room_for_prepared(self, model: ModelSettings) -> None:
        """What a program is given from elsewhere goes to `prepared_1`, and so on. It may need an empty folder."""
        for key in PREPARED:
            for entry in model.prepared(key):
                self._move(entry)
        with suppress(InputError):  # A file that is gone is named when it is to be copied.
            for source, _, _ in Preparation(self.home, model).items.values():
                if source.is_dir() and (place := self._place(source)):
                    self._target(place).mkdir(exist_ok=True)

    def _move(self, entry: PreparedFiles) -> None:
        root = root_of(entry, self.home)
        place = self._place(root.source)
        if place is None:
            place = self.moved[root.source] = PurePath(f"prepared_{len(self.entries) + 1}", root.source.name)
        if place / root.pattern != PurePath(entry.path):
            self.entries[entry.path, entry.to] = {"path": str(place / root.pattern), "to": str(root.place)}

    def _place(self, path: Path) -> PurePath | None:
        return next((new / path.relative_to(old) for old, new in self.moved.items() if path.is_relative_to(old)), None)

    def _write_code(self, name: str, code: Mapping[str, Any]) -> str:
        origin = plain_path(Path(code["folder"]))
        place = self._place(origin)
        if place is None:
            place = self.moved[origin] = PurePath(f"model_{len(set(self.moved.values()))}")
        for file, text in code["sources"].items():
            if name.startswith(COMMAND):
                self._write_part_of_program(plain_path(origin / expand(file)), text)
            else:
                self._target(place / file).write_text(text, encoding="utf-8")
        file, _, attribute = name.rpartition(":")
        if name.startswith(COMMAND) or not file.endswith(".py"):
            return name
        return f"{(place / PurePath(file).name).as_posix()}:{attribute}"

    def _write_part_of_program(self, path: Path, text: str) -> None:
        place = self._place(path)
        if place is None:
            self.left_out.append(path.name)
        elif text.startswith("sha256 "):
            self._copy(path, text.removeprefix("sha256 "))
        else:
            self._target(place).write_bytes(text.encode())
            self._target(place).chmod(0o755 if text.startswith("#!") else 0o644)

    def _copy(self, path: Path, known: str) -> None:
        """Of such a file, a store holds only the digest."""
        place = self._place(path)
        if place is None:
            self.left_out.append(path.name)
        elif not (self.folder / place).exists():
            if digest(path) != known:
                raise InputError(
                    f"The model reads {path}, which is gone or has changed, and the store has no copy. Restore it."
                )
            shutil.copy(path, self._target(place))

    def _target(self, place: PurePath) -> Path:
        """A store may come from anyone, and so must not choose where to write."""
        target = plain_path(self.folder / place)
        if not target.is_relative_to(plain_path(self.folder)):
            raise InputError(f"The store names a file {place}, which would lie outside the export.")
        target.parent.mkdir(parents=True, exist_ok=True)
        return target
