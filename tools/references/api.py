"""The reference for the Python API. Signatures are read from the source, which no version of Python spells anew."""

import ast
import inspect
import re
import textwrap
from typing import Any

import hpcabm
from hpcabm.cli.schema import attribute_docstrings
from tools.references.markdown import table

WIDTH = 88
NOT_MADE_BY_USERS = ("Network", "Result")
SECTIONS = {"Args:": "Argument", "Raises:": "Raises"}


def page() -> list[str]:
    parts = [
        "# Python API",
        "The public API is what `hpcabm` itself exports, which is all on this page. Modules below it may change. "
        "A `PathLike` is a text or a `pathlib.Path`.",
        '```python\nimport hpcabm\n\nresult = hpcabm.run("job.toml")\nprint(result)\n```',
    ]
    public = [getattr(hpcabm, name) for name in hpcabm.__all__]
    for function in sorted(filter(inspect.isfunction, public), key=lambda each: each.__code__.co_firstlineno):
        node = _definition(function)
        parts += [f"## `{node.name}`", _signature(f"hpcabm.{node.name}", node), _text(node)]
    for cls in sorted(filter(inspect.isclass, public), key=lambda each: issubclass(each, Exception)):
        parts += _class(cls)
    return parts


def _definition(thing: Any) -> Any:
    return ast.parse(inspect.getsource(thing)).body[0]


def _class(cls: type) -> list[str]:
    node = _definition(cls)
    fields = [each for each in node.body if isinstance(each, ast.AnnAssign)]
    functions = {each.name: each for each in node.body if isinstance(each, ast.FunctionDef)}
    parts = [f"## `{node.name}`"]
    if issubclass(cls, Exception):
        return [*parts, f"{_text(node)} It is a `{cls.__base__.__name__}`."]
    if node.name not in NOT_MADE_BY_USERS:
        name = f"hpcabm.{node.name}"
        parts.append(_call(name, list(map(_field, fields))) if fields else _signature(name, functions["__init__"]))
    parts.append(_text(node))
    meanings = attribute_docstrings(cls)
    attributes = [(each.target.id, each.annotation, meanings[each.target.id]) for each in fields if _field(each) != "*"]
    methods = []
    for name, function in functions.items():
        if name.startswith("_"):
            continue
        if any("property" in ast.unparse(decorator) for decorator in function.decorator_list):
            attributes.append((name, function.returns, _text(function)))
        else:
            methods += [f"### `{node.name}.{name}`", _signature(name, function), _text(function)]
    if attributes:
        rows = [[f"`{name}`", f"`{_type(kind)}`".replace(" | ", "` or `"), text] for name, kind, text in attributes]
        parts.append(table(["Attribute", "Type", "Meaning"], rows))
    return parts + methods


def _type(annotation: ast.expr) -> str:
    return ast.unparse(annotation).replace("'", "")


def _parameter(name: str, annotation: Any, default: Any) -> str:
    value = "" if default is None else " = " + ast.unparse(default).replace("'", '"')
    return f"{name}: {_type(annotation)}{value}"


def _field(node: Any) -> str:
    if _type(node.annotation) == "KW_ONLY":
        return "*"
    return _parameter(node.target.id, node.annotation, node.value).replace("field(default_factory=dict)", "{}")


def _signature(name: str, function: Any) -> str:
    arguments = function.args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    pairs = zip(arguments.args, defaults, strict=True)
    words = [_parameter(each.arg, each.annotation, value) for each, value in pairs if each.arg not in ("self", "cls")]
    if arguments.kwonlyargs:
        pairs = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
        words += ["*", *(_parameter(each.arg, each.annotation, value) for each, value in pairs)]
    if arguments.kwarg:
        words.append(f"**{arguments.kwarg.arg}")
    return _call(name, words, "" if function.name == "__init__" else f" -> {_type(function.returns)}")


def _call(name: str, words: list[str], returns: str = "") -> str:
    line = f"{name}({', '.join(words)}){returns}"
    if len(line) > WIDTH:
        line = "\n".join([f"{name}(", *(f"    {word}," for word in words), f"){returns}"])
    return f"```text\n{line}\n```"


def _text(node: Any) -> str:
    """Turn a docstring into Markdown. It may have Google's sections, and an indented example after `::`."""
    docstring = ast.get_docstring(node)
    if not docstring:
        raise ValueError(f"{node.name} is public, and has no docstring. Write one.")
    parts = []
    for paragraph in docstring.split("\n\n"):
        head, _, rest = paragraph.partition("\n")
        body = textwrap.dedent(rest)
        if head in SECTIONS:
            entries = [" ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n(?=\S)", body)]
            parts.append(table([SECTIONS[head], "Meaning"], [[f"`{name}`", text] for name, text in entries]))
        elif head == "Returns:":
            parts.append(f"Returns: {body}")
        elif head.startswith("    "):
            parts.append(f"```python\n{textwrap.dedent(paragraph)}\n```")
        else:
            parts.append(re.sub("::$", ":", paragraph))
    return "\n\n".join(parts)
