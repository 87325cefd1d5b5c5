"""A program's configuration files, filled in for each run so that the format's own parser reads each value whole."""

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePath
from typing import Any
from xml.sax.saxutils import escape

import tomli_w

from hpcabm.base.errors import InputError
from hpcabm.base.settings import plain
from hpcabm.base.text_files import read_text

SUFFIXES = {
    ".xml": "xml",
    ".nlogox": "xml",
    ".json": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".toml": "toml",
    ".properties": "properties",
    ".params": "properties",
}
_FIELD = re.compile(r"\{(?P<literal>\{[A-Za-z_]\w*\})\}|(?<!\$)\{(?P<name>[A-Za-z_]\w*)(?P<quoted>:quoted)?\}")
_MARK = re.compile(r"hpcabmField(\d+)End")
"""Stands in for a field while a template is taken apart. It is an ordinary word in every format."""
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_XML_PARTS = re.compile(rf"(?P<comment><!--.*?-->)|(?P<cdata><!\[CDATA\[.*?\]\]>)|{_MARK.pattern}", re.DOTALL)
_JSON_PARTS = re.compile(rf"(?P<comment>//.*|(?s:/\*.*?\*/))|(?P<string>{_STRING})|{_MARK.pattern}")
_TOML_PARTS = re.compile(
    rf'''(?P<comment>#.*)|(?P<string>(?s:"""(?:[^\\]|\\.)*?"{{3,5}}|\'\'\'.*?'{{3,5}})|{_STRING}|'[^'\n]*')'''
    rf"|{_MARK.pattern}"
)
_PROPERTIES_PARTS = re.compile(rf"(?P<comment>^[ \t]*[#!].*)|{_MARK.pattern}", re.MULTILINE)
_XML_ENTITIES = {'"': "&quot;", "'": "&apos;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Value = Callable[[re.Match[str]], Any]
"""From a mark to the value of its field."""


def spelt(value: Any) -> str:
    """Spell a setting for a program. A float keeps all its digits."""
    if isinstance(value, list | tuple):
        return ",".join(map(spelt, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


class Template:
    """The file `source`, which a run finds at `place`. Without a `format`, their names or its first line tell."""

    def __init__(self, source: Path, place: PurePath, format: str | None = None) -> None:
        self.source = source
        text, encoding = read_text(source)
        self.encoding = "utf-8" if encoding == "ascii" else encoding
        suffixes = [suffix.lower() for suffix in (place.suffix, *reversed(source.suffixes))]
        named = next((SUFFIXES[suffix] for suffix in suffixes if suffix in SUFFIXES), None)
        self.format = format or named or ("xml" if text.lstrip().startswith("<?xml") else "text")
        self.found: list[re.Match[str]] = []
        self.marked = _FIELD.sub(self._mark, text)
        self.fields: set[str] = set()
        """The names that it passes to the program. One in a comment is not passed."""
        self._write(self._note)

    def filled(self, values: Mapping[str, Any]) -> bytes:
        def value(mark: re.Match[str]) -> Any:
            field = self._field(mark)
            found = plain(values[field["name"]])
            return json.dumps(spelt(found), ensure_ascii=False) if field["quoted"] else found

        try:
            return self._write(value).encode(self.encoding)
        except UnicodeEncodeError as error:
            letters = error.object[error.start : error.end]
            raise InputError(f"{self.source} cannot hold {letters!r} in its encoding. Save it as UTF-8.") from None

    def _write(self, value: Value) -> str:
        try:
            text = _WRITERS[self.format](self.marked, value)
        except (ValueError, TypeError) as error:
            problem = self._unmarked(str(error))
            raise InputError(f"the template {self.source} cannot be filled in as {self.format}: {problem}") from None
        return self._unmarked(text)

    def _note(self, mark: re.Match[str]) -> int:
        self.fields.add(self._field(mark)["name"])
        return 0

    def _mark(self, field: re.Match[str]) -> str:
        if field["literal"]:
            return field["literal"]
        self.found.append(field)
        return f"hpcabmField{len(self.found) - 1}End"

    def _field(self, mark: re.Match[str]) -> re.Match[str]:
        return self.found[int(mark[1])]

    def _unmarked(self, text: str) -> str:
        return _MARK.sub(lambda mark: self._field(mark)[0], text)


def _text(text: str, value: Value, escaped: Callable[[str], str] = str) -> str:
    return _MARK.sub(lambda mark: escaped(spelt(value(mark))), text)


def _xml(text: str, value: Value) -> str:
    def in_cdata(own: str) -> str:
        """Nothing can be escaped in such a section, so the value stands between two."""
        escaped = _for_xml(own)
        return own if own and escaped == own and "]" not in own else f"]]>{escaped}<![CDATA["

    def part(found: re.Match[str]) -> str:
        return found["comment"] or _text(found[0], value, in_cdata if found["cdata"] else _for_xml)

    return _XML_PARTS.sub(part, text)


def _for_xml(text: str) -> str:
    """This holds in an element and in an attribute, where a parser would turn a plain newline into a space."""
    if found := _NOT_IN_XML.search(text):
        raise ValueError(f"XML cannot hold the character {found[0]!r} of {text!r}. Remove it.")
    return escape(text, _XML_ENTITIES).encode("ascii", "xmlcharrefreplace").decode()


def _json(text: str, value: Value) -> str:
    def part(found: re.Match[str]) -> str:
        if found["string"]:
            return _text(found[0], value, lambda own: json.dumps(own)[1:-1])
        return found["comment"] or _MARK.sub(lambda mark: json.dumps(value(mark), default=str), found[0])

    return _JSON_PARTS.sub(part, text)


def _inline(value: Any, scalar: Callable[[Any], str], separator: str) -> str:
    """Write lists and tables on one line, as TOML and YAML do. `separator` stands between a key and its value."""
    written = partial(_inline, scalar=scalar, separator=separator)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{written(key)}{separator}{written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(written, value)) + "]"
    return scalar(value)


def _toml(text: str, value: Value) -> str:
    def dumped(own: Any) -> str:
        return tomli_w.dumps({"x": own}).removeprefix("x = ").removesuffix("\n")

    written = partial(_inline, scalar=dumped, separator=" = ")

    def part(found: re.Match[str]) -> str:
        if found["string"] and _MARK.search(found[0]):
            return written(_text(tomllib.loads(f"x = {found[0]}")["x"], value))
        return found["comment"] or _MARK.sub(lambda mark: written(value(mark)), found[0])

    return _TOML_PARTS.sub(part, text)


def _properties(text: str, value: Value) -> str:
    def escaped(own: str) -> str:
        """Java's escapes are those of JSON, but for the backspace. It also drops the spaces before a value."""
        letters = (r"\u0008" if letter == "\b" else json.dumps(letter)[1:-1] for letter in own)
        return re.sub("^ ", r"\\ ", "".join(letters))

    return _PROPERTIES_PARTS.sub(lambda found: found["comment"] or _text(found[0], value, escaped), text)


def _yaml(text: str, value: Value) -> str:
    """Each scalar with a field is written anew, since only one in double quotes can hold any text."""
    import yaml  # type: ignore[import-untyped]

    def dumped(own: Any) -> str:
        style = '"' if isinstance(own, str) else None
        return str(yaml.safe_dump(own, default_style=style, width=2**31)).partition("\n")[0]

    written = partial(_inline, scalar=dumped, separator=": ")

    def scalar(token: Any) -> str:
        if token.plain and (mark := _MARK.fullmatch(token.value)):
            return written(value(mark))
        if token.plain and all(isinstance(value(mark), int | float) for mark in _MARK.finditer(token.value)):
            return _MARK.sub(lambda mark: written(value(mark)), token.value)  # As in -{cost}, which is a number.
        return written(_text(token.value, value)) + ("\n" if token.style in ("|", ">") else "")

    try:
        tokens = list(yaml.scan(text, yaml.SafeLoader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f'line {line}: {error.problem}. Mend that, or give it format = "text".') from None
    except yaml.YAMLError as error:
        raise ValueError(str(error)) from None
    for token in reversed(tokens):
        if isinstance(token, yaml.ScalarToken) and _MARK.search(token.value):
            text = text[: token.start_mark.index] + scalar(token) + text[token.end_mark.index :]
    return text


_WRITERS: dict[str, Callable[[str, Value], str]] = {
    "xml": _xml,
    "json": _json,
    "yaml": _yaml,
    "toml": _toml,
    "properties": _properties,
    "text": _text,
}
