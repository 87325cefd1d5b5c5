"""The model of a site's trial. It writes down what it finds on its node."""

import json
from collections.abc import Mapping
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np
from packaging.utils import canonicalize_name

from hpcabm.base.files import write_atomically
from hpcabm.base.machine import Node, this_node
from hpcabm.data.panel import Block


def visit(params: Mapping[str, Any], block: Block, rng: np.random.Generator) -> dict[str, np.ndarray]:
    write_atomically(Path(params["folder"], "node.json"), json.dumps(whole_node()._asdict()).encode())
    return {"y": rng.normal(size=(block.periods, block.units))}


def whole_node() -> Node:
    """Describe this node with all its packages."""
    return this_node(sorted({canonicalize_name(found.name) for found in distributions() if found.name}))
