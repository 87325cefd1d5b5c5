"""The model of a site's trial. It writes down what it finds on its node."""

import json
import socket
from collections.abc import Mapping
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np
from packaging.utils import canonicalize_name

from hpcabm.base.files import write_atomically
from hpcabm.base.machine import machine_type, software
from hpcabm.data.panel import Block


def visit(params: Mapping[str, Any], block: Block, rng: np.random.Generator) -> dict[str, np.ndarray]:
    write_atomically(Path(params["folder"], "node.json"), json.dumps(this_node()).encode())
    return {"y": rng.normal(size=(block.periods, block.units))}


def this_node() -> dict[str, Any]:
    packages = sorted({canonicalize_name(found.name) for found in distributions() if found.name})
    return {"host": socket.gethostname(), "type": machine_type(), "software": software(packages)}
