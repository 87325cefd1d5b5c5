"""A store as a whole: its description, its tables, and the driver's own files."""

import json
import os
import shutil
import uuid
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcabm.base.errors import InputError
from hpcabm.base.files import PARTIAL, expand, make_folder, sync_folder, write_atomically
from hpcabm.data.panel import Panel
from hpcabm.store import claim, panels
from hpcabm.store.arrays import attributes_of, create_group, describe_group
from hpcabm.store.columns import create_array
from hpcabm.store.held_folder import HeldFolder
from hpcabm.store.migrations import migrated
from hpcabm.store.place import Place
from hpcabm.store.table import MARK, Layout, Table

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2


class Store:
    """Anyone may read a store at any time. Only the holder of its claim may call what writes."""

    def __init__(self, path: Path) -> None:
        self.given = path
        self.path = expand(path).absolute()
        # Zarr warns of strange files in a group but never looks inside an array, so ours live in one.
        self.work = self.path / "driver" / "files"
        self._staged = self.work / "staged"
        """A new description and its data, which count from the moment that this folder appears. See `create`."""
        self.token = uuid.uuid4().hex
        """A name that nothing else has, for what must be named before the store exists."""
        self._was_read = False
        self._held: tuple[Place, HeldFolder] | None = None
        """Where the store was claimed, and its `work`. A driver's notes follow the store if it is moved."""

    def __str__(self) -> str:
        return str(self.given)

    # Reading

    @property
    def is_made(self) -> bool:
        return (self.path / "zarr.json").exists() and not (self.work / "creating").exists()

    @property
    def place(self) -> Place:
        """Where the store lies or, once this has claimed it, where it lay then."""
        return self._held[0] if self._held else Place.of(self.path)

    @property
    def is_read_only(self) -> bool:
        """Whether this is a store that this user may not write to, on this node."""
        folders = (self.path, self.work, self.work / "claims")
        is_barred = any(os.access(folder, os.F_OK) and not os.access(folder, os.W_OK) for folder in folders)
        return is_barred and os.access(self.path / "zarr.json", os.F_OK)

    @property
    def is_of_earlier_format(self) -> bool:
        return bool(self._attributes()["hpcabm_format"] < FORMAT)

    def describe(self) -> dict[str, Any]:
        """Return the root's attributes: the job, its code, and the history of the store."""
        try:
            description = self._describe()
        except PermissionError as error:
            raise InputError(f"{self}: you may not read {error.filename}. Ask its owner for access.") from None
        self._was_read = True
        return description

    def _describe(self) -> dict[str, Any]:
        if not self.path.exists():
            raise InputError(
                f"{self}: there is no such store. Check the path and whether the store was moved, or start one with "
                "`hpcabm run`."
            )
        if not self.is_made and self._is_unfinished():
            raise InputError(f"{self}: this store holds no study yet. Start it with `hpcabm run JOB --out {self}`.")
        try:
            attributes = self._attributes()
            version = attributes["hpcabm_format"]
        except (NotADirectoryError, InputError, KeyError, TypeError):
            raise InputError(
                f"{self}: this {'folder' if self.path.is_dir() else 'file'} is not an hpcabm store, and was "
                "left as it is. Name a store or, to start a study, a path that does not exist yet."
            ) from None
        if version > FORMAT:
            raise InputError(
                f"{self} has store format {version}, and this hpcabm reads up to {FORMAT}. Upgrade hpcabm."
            )
        return migrated(attributes)

    def panel(self, name: str) -> Panel:
        """Read the store's copy of the data, by the name that a scenario's description gives as `data`."""
        staged = self._staged / name
        return panels.read_panel(staged if staged.exists() else self.path / name)

    def table(self, scenario: int, stage: str) -> Table | None:
        """Return a stage's table, or `None` if it has not been laid out."""
        folder = self.path / table_name(scenario, stage)
        return Table(folder) if Table.exists(folder) else None

    def table_names(self) -> Iterator[str]:
        """Yield the `table_name` of every table."""
        for folder in sorted(self.path.glob("scenario_*/*")):
            if Table.exists(folder):
                yield folder.relative_to(self.path).as_posix()

    def stages(self) -> Iterator[tuple[int, str]]:
        """Yield the scenario and the stage of every table."""
        for name in self.table_names():
            scenario, _, stage = name.removeprefix("scenario_").partition("/")
            yield int(scenario), stage

    def holds_work(self) -> bool:
        """Whether anything was ever finished, in a table or in the journal."""
        journal = any(file.stat().st_size for file in self.work.glob("journal/*.log"))
        return journal or any(any(self.path.glob(f"{name}/model_runs/c.*")) for name in self.table_names())

    def owner(self) -> dict[str, Any] | None:
        """Return the `host` and `pid` of the driver that holds the store, or `None` if none is alive."""
        return claim.owner(self.work / "claims", self.place)

    def note(self, name: str) -> dict[str, Any]:
        """Read what a driver last noted under `name`."""
        file = f"{name}.json"
        try:
            return json.loads(self._held[1].read(file) if self._held else (self.work / file).read_bytes())
        except (OSError, ValueError):
            return {}

    def tree(self) -> "xr.DataTree":
        import xarray as xr

        return xr.open_datatree(self.path, engine="zarr", consolidated=False, chunks={})

    # Writing

    def claim(self) -> claim.Claim:
        """Become the store's one driver. A path that holds anything but a store is refused untouched."""
        if self.path.exists() and not self._is_unfinished():
            self.describe()
        elif self._was_read and not self.path.exists():
            raise InputError(f"{self} was moved or deleted while its driver was starting. Resume it where it now lies.")
        (self.work / "claims").mkdir(parents=True, exist_ok=True)
        place, work = Place.of(self.path), HeldFolder(self.work)
        taken = claim.Claim(self.work / "claims", self.given, place)
        self._held = place, work
        return taken

    def ask_to_stop(self) -> dict[str, Any] | None:
        """Tell the driver to stop, and return it as `owner` does. This needs no claim."""
        return claim.ask_to_stop(self.work / "claims", self.place)

    def has_moved(self) -> bool:
        """Whether the store has left its path since this claimed it."""
        return self._held is not None and self._held[1].has_moved()

    def moved_to(self) -> Path | None:
        """Say where a store that `has_moved` now lies, if that is known."""
        work = self._held[1].path_now() if self._held else None
        return work.parent.parent if work else None

    def create(self, description: Mapping[str, Any], data: Mapping[str, Panel]) -> None:
        """Start afresh, in a new folder or in a store that holds no work.

        A new folder counts as a store only when this has ended. A store that exists stays one throughout: whenever it
        is read, or this is killed, it has either the old description and data or the new ones.

        Args:
            description: The root's attributes. Each of its `scenarios` has `labels`.
            data: The panels, by the names that the scenarios give as `data`.
        """
        if not self.is_made:
            (self.work / "creating").touch()
        create_group(self.work.parent)
        create_array(self.work, ["none"], [0], [1])
        self._move_staged_into_place()  # What a kill may have left.
        self._remove_tables()
        self._stage(description, data)
        self._move_staged_into_place()
        groups = {f"scenario_{index}": scenario["labels"] for index, scenario in enumerate(description["scenarios"])}
        for name, labels in groups.items():
            make_folder(self.path / name)
            describe_group(self.path / name, {"labels": labels})
        for pattern in ("scenario_*", "data", "data_[0-9]*"):
            for folder in list(self.path.glob(pattern)):
                if folder.name not in groups and folder.name not in data:
                    shutil.rmtree(folder)
        (self.work / "creating").unlink(missing_ok=True)

    def redescribe(self, description: Mapping[str, Any]) -> None:
        """Replace the whole description, in one step."""
        describe_group(self.path, {"hpcabm_format": FORMAT, **description})

    def mended_panel(self, name: str, panel: Panel) -> Panel:
        return panels.mended_panel(self.path / name, panel)

    def lay_out(self, name: str, layout: Layout, sound_labels: Container[str] = ()) -> Table:
        """Create or lengthen the table with this `table_name`, as `Table.lay_out` does."""
        make_folder((self.path / name).parent)
        return Table.lay_out(self.path / name, layout, sound_labels)

    def remove(self, name: str) -> None:
        """Delete a table. Its marks go first, so that what a kill leaves of it is no table."""
        if (folder := self.path / name).exists():
            (folder / MARK / "zarr.json").unlink(missing_ok=True)
            shutil.rmtree(folder)

    def write_note(self, name: str, note: Mapping[str, Any]) -> None:
        file, content = f"{name}.json", json.dumps(note).encode()
        with suppress(OSError):  # A note is a courtesy, and must not stop the study.
            if self._held:
                self._held[1].write(file, content)
            else:
                write_atomically(self.work / file, content, sync=False)

    def discard(self) -> None:
        """Remove a store that holds no work."""
        if not self.holds_work():
            shutil.rmtree(self.path, ignore_errors=True)
            self._was_read, self._held = False, None

    def sweep(self) -> None:
        """Remove the temporary files that a kill left."""
        for file in self.path.rglob(f"*{PARTIAL}"):
            file.unlink(missing_ok=True)

    def _attributes(self) -> dict[str, Any]:
        with suppress(InputError):  # Nothing is staged, or it has just been moved into place.
            return attributes_of(self._staged)
        return attributes_of(self.path)

    def _remove_tables(self) -> None:
        for entry in list(self.path.glob("scenario_*/*")):
            if entry.is_dir():
                self.remove(entry.relative_to(self.path).as_posix())
            elif entry.name != "zarr.json":
                entry.unlink()

    def _stage(self, description: Mapping[str, Any], data: Mapping[str, Panel]) -> None:
        """Write the description, and the panels that the store lacks, and make them all count with one rename."""
        draft = self.work / "draft"
        if draft.exists():
            shutil.rmtree(draft)
        create_group(draft, {"hpcabm_format": FORMAT, **description})
        for name, panel in data.items():
            if not panels.holds_panel(self.path / name, panel):
                panels.write_panel(draft / name, panel)
        draft.rename(self._staged)
        sync_folder(self.work)

    def _move_staged_into_place(self) -> None:
        if not self._staged.exists():
            return
        for entry in sorted(self._staged.iterdir()):
            place = self.path / entry.name
            if place.is_dir():
                shutil.rmtree(place)
            entry.replace(place)
        sync_folder(self.path)
        self._staged.rmdir()
        sync_folder(self.work)

    def _is_unfinished(self) -> bool:
        """Whether the folder is empty, or holds a store whose creation was cut short."""
        if (self.work / "creating").exists():
            return True
        if not self.path.is_dir():
            return False
        for folder, only in ((self.path, "driver"), (self.work.parent, "files"), (self.work, "claims")):
            entries = list(folder.iterdir()) if folder.is_dir() else []
            if any(entry.name != only or not entry.is_dir() for entry in entries):
                return False
        return True


def table_name(scenario: int, stage: str) -> str:
    """Return a table's path within its store. Scenarios count from 0."""
    return f"scenario_{scenario}/{stage}"
