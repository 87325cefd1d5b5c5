"""Write the manual's references from the code: `python -m tools.references`.

It also puts a table of keys between the lines `<!-- keys: NAME -->` and `<!-- end of keys -->` of any page in docs/.
"""

import json
import re
from pathlib import Path

from hpcabm.cli.schema import job_schema
from tools.references import api, commands, keys

DOCS = Path(__file__).parents[2] / "docs"
NOTICE = "<!-- Made from the code by `python -m tools.references`. Edit the code, and not this page. -->"


def generated(docs: Path = DOCS) -> dict[Path, str]:
    """Return the text that each reference, and each page with a marker, should have."""
    pages = {
        "jobs": keys.jobs_page(),
        "profiles": keys.profiles_page(),
        "commands": commands.page(),
        "python": api.page(),
    }
    texts = {
        docs / f"reference-{name}.md": "\n\n".join([title, NOTICE, *parts]) + "\n"
        for name, (title, *parts) in pages.items()
    }
    texts[docs / "job.schema.json"] = json.dumps(job_schema(), indent=1) + "\n"
    for page in sorted(docs.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        if page not in texts and re.search(r"^<!-- keys:", text, re.MULTILINE):
            texts[page] = with_keys(text, page.name)
    return texts


def with_keys(text: str, page: str) -> str:
    """Fill the markers of a page."""

    def filled(marker: re.Match[str]) -> str:
        name, between = marker.groups()
        if between is None or "<!-- keys:" in between:
            raise ValueError(f"{page}: the keys of {name} have no end. Add the line <!-- end of keys -->.")
        if name not in keys.MARKERS:
            raise ValueError(f"{page}: there are no keys of {name!r}. Choose from {', '.join(keys.MARKERS)}.")
        return f"<!-- keys: {name} -->\n\n{keys.marked(name)}\n\n<!-- end of keys -->"

    return re.sub(r"^<!-- keys: ?(.*?) ?-->(?:((?s:.*?))^<!-- end of keys -->)?", filled, text, flags=re.MULTILINE)


def stale(docs: Path = DOCS) -> dict[Path, str]:
    """Return the new text of each file that does not have it."""
    texts = generated(docs).items()
    return {path: text for path, text in texts if not path.exists() or path.read_text(encoding="utf-8") != text}
