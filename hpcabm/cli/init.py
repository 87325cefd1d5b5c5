"""A model, data and job to start from: a small one, or an analysis of the manual's gallery."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.cli.starter.model import simulate
from hpcabm.data.panel import Block

TRUTH = {"appeal": 0.4, "herding": 0.6}
STARTER = files("hpcabm.cli.starter")
EXAMPLES = ("epidemic", "predators", "laboratory", "cluster")


def write_starter(folder: Path, example: str | None = None) -> list[Path]:
    """Write the files, unless one of them exists, and return their paths. The first is the job to run."""
    contents = _shoppers() if example is None else _example(example)
    for name in contents:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and nothing was written. Name a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder.") from None
    return [folder / name for name in contents]


def _shoppers() -> dict[str, bytes]:
    rng, rows = np.random.default_rng(1), ["town,shopper,week,buys"]
    for town in range(1, 21):
        buys = simulate(TRUTH, Block(periods=8, units=15), rng)["buys"]
        rows += [f"{town},{shopper + 1},{week + 1},{x:.0f}" for (week, shopper), x in np.ndenumerate(buys)]
    contents = {name: (STARTER / name).read_bytes() for name in ("job.toml", "model.py")}
    return contents | {"data.csv": ("\n".join(rows) + "\n").encode()}


def _example(name: str) -> dict[str, bytes]:
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. {suggest(name, EXAMPLES)}")
    shipped = [file for file in (STARTER / f"gallery-{name}").iterdir() if file.is_file()]
    shipped.sort(key=lambda file: (file.name != "job.toml", file.name.lower()))
    return {file.name: file.read_bytes() for file in shipped}
