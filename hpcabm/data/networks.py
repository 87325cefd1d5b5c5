"""The `network` setting: from an edge list or a generator to a network for each block."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import InputError, SettingError, dotted
from hpcabm.base.limits import refuse_above
from hpcabm.base.settings import Settings
from hpcabm.base.streams import stream
from hpcabm.data.network import Network
from hpcabm.data.panel import Panel


class EdgeList(Settings):
    path: Any = Field(description="the path of a file of ties, or a `generator` in its place")
    """A [file](formats.md) with one tie in each row."""
    source: str = "source"
    """The column of the node that a tie starts from."""
    target: str = "target"
    """The column of the node that it leads to."""
    block: str | None = None
    """A column that gives each block its own ties. Without one, all blocks draw on the same ties. Default: the data's
    `block` column, if the file has it."""
    directed: bool = False
    """Whether influence runs only from source to target. If your rows say who named whom, you may want to swap the
    two."""
    nodes: int | None = Field(None, ge=1)
    """The number of nodes, isolated ones included, where the job has no units. Default: those in the file."""
    sheet: str | None = None
    """The sheet to read, in a workbook that has several."""


class Generated(Settings):
    generator: Literal["erdos_renyi", "barabasi_albert", "watts_strogatz"]
    """The kind of random graph."""
    degree: float = Field(gt=0, description="the mean number of ties of a node")
    """The mean number of ties of a node. It must be even, except for `erdos_renyi`."""
    rewire: float = Field(0.1, ge=0, le=1)
    """The chance that `watts_strogatz` rewires a tie."""
    nodes: int | None = Field(None, ge=2)
    """The number of nodes. Give it if, and only if, the job has no units."""
    per_block: bool = False
    """Whether each block gets a graph of its own."""
    seed: int = 0
    """The graph's own seed, which is apart from the job's."""


def parse_network(table: Any, *key: str) -> EdgeList | Generated:
    return (Generated if isinstance(table, dict) and "generator" in table else EdgeList).parse(table, *key)


def generate(settings: Generated, panel: Panel, *key: str) -> tuple[Network, ...]:
    """Return a random network for each block. `key` is where the settings stand in the job, for messages."""
    import networkx

    if panel.has_units == bool(settings.nodes):
        problem = "each unit is a node. Remove `nodes`." if panel.has_units else "say how large it is. Add `nodes`."
        raise SettingError(key, problem)
    sizes = panel.units.tolist() if panel.has_units else [settings.nodes or 0] * len(panel.names)
    degree = settings.degree
    if degree > min(sizes) - 1:
        raise SettingError(key, f"{min(sizes)} nodes cannot have {degree:g} ties each. Lower `degree`.")
    if settings.generator != "erdos_renyi" and degree % 2:
        raise SettingError(key, f"{settings.generator} adds ties in pairs. Give an even `degree`.")
    if not settings.per_block and len(set(sizes)) > 1:
        raise SettingError(key, "blocks of different sizes cannot share a network. Add per_block = true.")
    _refuse_too_large(settings, sizes, dotted(key))

    def make(nodes: int, index: int) -> Network:
        seed = stream(settings.seed, "network", index)
        if settings.generator == "erdos_renyi":
            graph = networkx.fast_gnp_random_graph(nodes, degree / (nodes - 1), seed)
        elif settings.generator == "barabasi_albert":
            graph = networkx.barabasi_albert_graph(nodes, int(degree) // 2, seed)
        else:
            graph = networkx.watts_strogatz_graph(nodes, int(degree), settings.rewire, seed)
        return Network.from_edges(nodes, list(graph.edges))

    if settings.per_block:
        return tuple(make(nodes, index) for index, nodes in enumerate(sizes))
    return (make(sizes[0], 0),) * len(sizes)


def _refuse_too_large(settings: Generated, sizes: list[int], name: str) -> None:
    """The limits hold for all blocks' networks together."""
    nodes = sum(sizes) if settings.per_block else sizes[0]
    sharing = ", or let the blocks share one network" if settings.per_block and len(sizes) > 1 else ""
    refuse_above("network nodes", nodes, name, f"Use fewer nodes{sharing}.")
    refuse_above("generated ties", nodes * settings.degree / 2, name, f"Lower `degree`, or use fewer nodes{sharing}.")


def read_edges(
    settings: EdgeList, source: Any, panel: Panel, block_column: str | None, named: bool
) -> tuple[Network, ...]:
    """Read an edge list. If `named`, its nodes are the data's units; otherwise it names the nodes itself.

    A file with a column for the block holds one network for each; any other serves all blocks.
    """
    from hpcabm.data.table import read_table

    required = [settings.source, settings.target, *([settings.block] if settings.block else [])]
    table = read_table(source, required, optional=[block_column] if block_column else [], sheet=settings.sheet)
    column = settings.block or (block_column if block_column in table.frame else None)
    if settings.nodes:
        nodes_in_all = settings.nodes * (len(panel.names) if column else 1)
        refuse_above("network nodes", nodes_in_all, f"The network of {table.name}", "Lower `nodes`.")
    ends, labels = table.shared_labels(settings.source, settings.target)
    # With no units to hold the names against, a stray NA or #REF! would silently become a node.
    words = [index for index, label in enumerate(labels) if not label.isdecimal()]
    if not named and 0 < len(words) < len(labels) / 2:
        row = int(np.argmax((ends == words[0]).any(axis=1)))
        raise InputError(
            f"{table.place(row)}: most nodes are numbers, but one is {labels[words[0]]!r}. Correct or drop this tie."
        )
    rows_of = [np.arange(len(ends))] * len(panel.names)
    if column:
        codes, blocks = table.labels(column)
        for stranger in sorted(set(blocks) - set(panel.names))[:1]:
            row = int(np.argmax(codes == blocks.index(stranger)))
            raise InputError(f"{table.place(row)}: the study has no block {stranger}. Correct or drop its ties.")
        rows_of = [np.flatnonzero(codes == (blocks.index(name) if name in blocks else -1)) for name in panel.names]
    position = {label: index for index, label in enumerate(labels)}
    used, networks = np.zeros(len(ends), bool), []
    made: dict[Any, Network] = {}
    for index, rows in enumerate(rows_of):
        units = tuple(panel.unit_names[index, : panel.units[index]]) if named else int(panel.units[index])
        identity = (index if column else None, units)
        if identity not in made:
            number = np.full(len(labels) + 1, -1)  # The last place takes the units that have no tie.
            if isinstance(units, tuple):
                number[[position.get(unit, -1) for unit in units]] = np.arange(nodes := len(units))
            else:
                present = np.unique(ends[rows])
                number[present] = np.arange(len(present))
                nodes = units if panel.has_units else settings.nodes or len(present)
                if not max(len(present), 1) <= nodes:
                    raise InputError(
                        f"{table.name} names {len(present)} nodes for block {panel.names[index]}, which has "
                        f"{nodes}. Set its `units`, or the network's `nodes`, to their number with the isolated ones."
                    )
            inside = rows[(number[ends[rows]] >= 0).all(axis=1)]
            used[inside] = True
            made[identity] = Network.from_edges(nodes, number[ends[inside]], directed=settings.directed)
        networks.append(made[identity])
    for row in np.flatnonzero(~used)[:1]:
        a, b = (labels[end] for end in ends[row])
        raise InputError(
            f"{table.place(row)}: {a} and {b} are not both units of {'their' if column else 'one'} block. Blocks "
            "must be independent: correct or drop this tie."
        )
    return tuple(networks)
