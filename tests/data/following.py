"""Reading a file as a user does who pastes an error's lines into the job."""

import re
import tomllib

import pytest

from hpcabm import InputError
from tests.helpers import read_panel


def read(source, **data):
    return read_panel(source, **{"time": "t", "outputs": ["y"]} | data)


def values(panel):
    """Return the first output's cells, with `None` for a gap."""
    cells = next(iter(panel.outputs.values()))[panel.exists]
    return [None if cell != cell else cell for cell in cells.tolist()]


def refusal(source, **data):
    with pytest.raises(InputError) as caught:
        read(source, **data)
    return str(caught.value)


def offers(message):
    return [tomllib.loads(line) for line in re.findall(r"\n  (\w+ = .*)", message)]


def followed(source, cause, **data):
    """Return the panel that each of the error's lines leads to."""
    message = refusal(source, **data)
    assert re.search(cause, message), message
    return [read(source, **data | line) for line in offers(message)]


def saved(folder, text):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return folder / "a.csv"
