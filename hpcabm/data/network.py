"""A block's network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Network:
    """The ties of a block, which a model finds in `block.network`. They are read-only.

    Nodes are numbered from 0, in the order of the block's units. Ties lead from a node to those it reaches.
    To make one yourself, use `from_edges` and not the constructor::

        ring = Network.from_edges(3, [(0, 1), (1, 2), (2, 0)])
        ring.neighbours(0)  # 1 and 2
    """

    starts: np.ndarray
    """Of shape (nodes + 1,). Node i reaches `targets[starts[i]:starts[i + 1]]`, a form that suits Numba."""
    targets: np.ndarray
    """The node that each tie leads to. An undirected tie stands there in both directions."""
    directed: bool
    """Whether ties run only from source to target."""

    def __post_init__(self) -> None:
        self.starts.flags.writeable = self.targets.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.starts, self.targets, self.directed)

    @classmethod
    def from_edges(cls, nodes: int, edges: Any, *, directed: bool = False) -> "Network":
        """Build one from (source, target) pairs. Repeated ties count once, and ties to oneself not at all.

        Args:
            nodes: The number of nodes, isolated ones included.
            edges: Pairs of nodes that count from 0, as a list or an array of shape (ties, 2).
            directed: Whether a tie runs only from its source to its target.
        """
        pairs = np.asarray(edges, np.int64).reshape(-1, 2)
        if pairs.size and not 0 <= pairs.min() <= pairs.max() < nodes:
            raise ValueError(f"nodes are numbered from 0 to {nodes - 1}")
        pairs = pairs if directed else np.concatenate([pairs, pairs[:, ::-1]])
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        sources, targets = np.divmod(np.unique(pairs[:, 0] * nodes + pairs[:, 1]), nodes)
        return cls(np.searchsorted(sources, np.arange(nodes + 1)).astype(np.int64), targets.astype(np.int32), directed)

    @property
    def nodes(self) -> int:
        """The number of nodes, isolated ones included."""
        return len(self.starts) - 1

    @cached_property
    def edges(self) -> np.ndarray:
        """All (source, target) pairs, of shape (ties, 2). An undirected tie stands there twice."""
        pairs = np.column_stack([np.repeat(np.arange(self.nodes), np.diff(self.starts)), self.targets])
        pairs.flags.writeable = False
        return pairs

    def neighbours(self, node: int) -> np.ndarray:
        """Return the nodes that `node` reaches."""
        return self.targets[self.starts[node] : self.starts[node + 1]]

    def to_networkx(self) -> Any:
        """Return a new NetworkX graph, isolated nodes included."""
        import networkx

        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        graph.add_nodes_from(range(self.nodes))
        graph.add_edges_from(self.edges.tolist())
        return graph
