"""Hooks for MkDocs, so that pages which are written for the repository also make a site that needs no network."""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from pymdownx.slugs import slugify

ROOT = Path(__file__).parent.parent
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
"""The pages that lie outside docs/, and their names on the site."""
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=[)#])")
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_config(config: Any) -> None:
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")  # Anchors as a repository's viewer makes them.


def on_files(files: Files, config: Any) -> Files:
    """Add the README, the changelog, and a page for each other file or folder that the manual links to."""
    for source, name in OUTSIDE.items():
        files.append(File.generated(config, name, content=(ROOT / source).read_text()))
    linked = {
        _in_repository(link, page.src_uri)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if _on_site(path).startswith("repository/") and (ROOT / path).exists():
            files.append(File.generated(config, _on_site(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    name = page.file.src_uri
    if name.startswith("repository/"):
        return markdown
    return LINK.sub(lambda link: _on_site(_in_repository(link[0], name)), markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML without a script."""
    return MATH.sub(
        lambda math: convert(html.unescape(math[2]), display="block" if math[1] == "div" else "inline"), content
    )


def _in_repository(link: str, page: str) -> str:
    return posixpath.normpath(link if page in OUTSIDE.values() else f"docs/{link}")


def _on_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return OUTSIDE.get(path, f"repository/{path}.md")


def _listing(path: str) -> str:
    source = ROOT / path
    if source.is_dir():
        names = sorted(own.name for own in source.iterdir() if own.name != "__pycache__")
        body = "This folder of the repository holds:\n\n" + "".join(f"- `{name}`\n" for name in names)
    else:
        body = f"````{source.suffix.removeprefix('.')}\n{source.read_text()}````\n"
    return f"---\nsearch:\n  exclude: true\n---\n\n# `{path}`\n\n{body}"
