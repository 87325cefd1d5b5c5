"""A small model, data and job to start from."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.cli.starter.model import simulate
from hpcabm.data.panel import Block

TRUTH = {"appeal": 0.4, "herding": 0.6}


def write_starter(folder: Path) -> list[Path]:
    rng, rows = np.random.default_rng(1), ["town,shopper,week,buys"]
    for town in range(1, 21):
        buys = simulate(TRUTH, Block(periods=8, units=15), rng)["buys"]
        rows += [f"{town},{shopper + 1},{week + 1},{x:.0f}" for (week, shopper), x in np.ndenumerate(buys)]
    texts = {name: (files("hpcabm.cli.starter") / name).read_text() for name in ("job.toml", "model.py")}
    texts["data.csv"] = "\n".join(rows) + "\n"
    for name in texts:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and nothing was written. Name a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder.") from None
    return [folder / name for name in texts]
