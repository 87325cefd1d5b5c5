"""What a store's runs rely on besides its job, data and source: other files, and whatever Python objects use."""

import json
import os
import platform
import re
import time
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

from hpcabm.base.digests import digest, is_touched
from hpcabm.base.errors import StudyError
from hpcabm.base.jsonable import as_json
from hpcabm.base.named_files import files_in_command, files_in_settings, is_job, listed_files, text_of, with_mentioned
from hpcabm.base.opens import Opens, plain_path
from hpcabm.base.usercode import OBJECT
from hpcabm.base.uses import uses
from hpcabm.driver.description import Plan
from hpcabm.job.scenario import Scenario
from hpcabm.models.adaptors.program_folder import Preparation
from hpcabm.models.adaptors.program_process import filled_in
from hpcabm.store.store import Store

MOST_FILES = 5000
_CODE = (".py", ".R", ".r", ".jl", ".java", ".class", ".jar")
Files = dict[str, str | None]
"""A digest by path, which is relative if it lies in the job's folder. `None` marks a file that the model writes."""


class Watched:
    """The files of one session. One that is touched after the store was claimed is the model's own, or an edit."""

    def __init__(self, plan: Plan, store: Store, recorded: Files) -> None:
        self.plan, self.store, self.files = plan, store, dict(recorded)
        self.since = (store.work / "claims").stat().st_ctime_ns
        self.due = 0.0
        self.prepared = prepared_files(plan)  # A run cannot write to these, so any change to one is an edit.
        self.most = MOST_FILES + len(self.prepared)
        self.files |= {key: digest(plan.folder / key) for key in self.prepared if not self.files.get(key)}
        self.files |= dict.fromkeys(_tables_in_commands(plan))
        codes = {id(code): code for scenario in plan.scenarios for code in scenario.code.values()}.values()
        self.sources = {str(plain_path(Path(code.folder, file))) for code in codes for file in code.sources}
        for opens in (code.opens() for code in codes):
            self.files |= {self._key(path): None for path in opens.written}
            self.note(opens)

    def note(self, opens: Opens) -> None:
        for key in self.files.keys() & map(self._key, opens.written):
            self.files[key] = None
        for path in opens.read & opens.written:  # A cache, which a later session would only read.
            if len(self.files) < self.most and Path(path).is_file() and not self._is_stored(path):
                self.files[self._key(path)] = None
        read = opens.read - opens.written - self.sources
        if self.prepared:  # A worker looks into the jobs in a prepared folder, in order to leave them out.
            read = {path for path in read if not is_job(Path(path))}
        self._add(path for path in read if not is_touched(path, self.since))

    def note_named(self) -> None:
        """Add the files that the job names. It takes a few runs to tell which of them the model writes."""
        named = named_files(self.plan, self.since)
        touched = {path for path in named if is_touched(path, self.since)}
        for path in touched:
            if path.suffix not in _CODE and not os.access(path, os.X_OK) and len(self.files) < self.most:
                self.files.setdefault(self._key(path), None)
        self._add(map(str, named))

    def verify(self) -> None:
        """Stop before a result is recorded that may have been made from an edited file."""
        started = time.monotonic()
        if started < self.due:
            return
        for file in changed_files(self.plan.folder, self.files):
            raise StudyError(
                f"{file} has changed since the study began, and the model reads it. Restore it. If the edit leaves "
                "finished runs as they were, add --accept-model-change (accept_model_change=True in Python); if "
                "not, start a new store with --out."
            )
        if len(self.files) > 100:  # Looking may take a twentieth of the driver's time.
            self.due = started + 20 * (time.monotonic() - started)

    def _add(self, paths: Iterable[str]) -> None:
        for path in sorted(paths):
            key = self._key(path)
            is_new = key not in self.files and len(self.files) < self.most
            if is_new and not self._is_stored(path) and (found := digest(path)):
                self.files[key] = found

    def _is_stored(self, path: str) -> bool:
        return Path(path).is_relative_to(plain_path(self.store.path))

    def _key(self, path: str | Path) -> str:
        return key_of(Path(path), self.plan.folder)


def key_of(path: Path, folder: Path) -> str:
    for spelling in (plain_path(folder), folder.resolve()):
        if path.is_relative_to(spelling):
            return str(path.relative_to(spelling))
    return str(path)


def changed_files(folder: Path, files: Files) -> list[str]:
    """A file that is gone is not among them: a model that still needs it will fail."""
    return [key for key, was in files.items() if was and digest(folder / key) not in (was, None)]


def new_files(folder: Path, files: Files, patterns: Iterable[str]) -> list[str]:
    """Return the files that a `watch` list has come to match."""
    listed = {key_of(file, folder) for pattern in patterns for file in listed_files(pattern, folder)}
    return sorted(listed - files.keys()) if len(files) < MOST_FILES else []


def prepared_files(plan: Plan) -> list[str]:
    """Return the keys of the files that programs find in their scratch folders, as copies, links or templates."""
    sources = {file for preparation in _preparations(plan) for file in preparation.sources}
    return sorted(key_of(file, plan.folder) for file in sources)


def _tables_in_commands(plan: Plan) -> set[str]:
    """Return the words that name a run's own table. A file of that name beside the job is from a run by hand."""
    words = ((own, PurePath(word)) for own in _preparations(plan) for word in own.settings.command or ())
    return {str(word) for own, word in words if not word.is_absolute() and own.is_output(word)}


def _preparations(plan: Plan) -> list[Preparation]:
    models = (own.spec.model for scenario in plan.scenarios for own in scenario.runnable)
    distinct = {repr((x.command, x.files, x.links, x.templates, x.tables)): x for x in models if x.command}
    return [Preparation(plan.folder, model) for model in distinct.values()]


def named_files(plan: Plan, since: int) -> set[Path]:
    models = [own for scenario in plan.scenarios for own in scenario.runnable]
    commands = {tuple(words) for own in models if (words := words_of(own))}
    patterns = {pattern for own in models for pattern in own.spec.model.watch}
    templates = {own.source for preparation in _preparations(plan) for own in preparation.templates.values()}
    return {
        *with_mentioned(templates, plan.folder),
        *(file for words in commands for file in files_in_command(words, plan.folder, since)),
        *(file for pattern in patterns for file in listed_files(pattern, plan.folder)),
        *files_in_settings((value for own in models for value in own.params.values()), plan.folder),
    }


def words_of(scenario: Scenario) -> list[str]:
    """Return what a program is told in words: its command, its options, and the paths that its templates give it."""
    options = {name: value for name, value in scenario.params.items() if isinstance(value, str)}
    command = scenario.spec.model.command
    if not command:
        return []
    templates = Preparation(scenario.folder, scenario.spec.model).templates.values()
    paths = [path for own in templates for path in re.findall(r"""\{folder\}/[^\s"'<>,]+""", text_of(own.source))]
    return [*(filled_in(word, options) for word in (*command, *paths)), *options.values()]


def objects_used(plan: Plan) -> dict[str, Any]:
    """Describe what the job's Python objects rely on. Bytecode is that of one version of Python."""
    roots: dict[str, Any] = {}
    for scenario in plan.scenarios:
        given = {key: code.given for key, code in scenario.code.items() if code.given is not None}
        for own in scenario.runnable:
            given |= {name: x for name, x in own.params.items() if OBJECT in json.dumps(as_json(x))}
        for key, thing in given.items():
            if not any(thing is root for root in roots.values()):
                roots[f"{key} of scenario {scenario.index}" if scenario.index else key] = thing
    return {"python": ".".join(platform.python_version_tuple()[:2]), "digests": uses(roots, plan.folder)}


def changed_uses(was: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Whatever only one of the two has is reached through something that has changed, or is a log."""
    if was["python"] != now["python"]:
        return []
    olds, news = was["digests"], now["digests"]
    return [name for name, old in olds.items() if set(old.split()).isdisjoint(news.get(name, old).split())]
