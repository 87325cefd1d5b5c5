"""A panel: independent blocks, each a rectangle of periods and units."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcabm.data.network import Network


@dataclass(frozen=True, eq=False)
class Block:
    """What a model is told about the block that it simulates: one town, market or session.

    hpcabm makes the blocks from `[data]` or `[design]`. Make one yourself to try a model by hand::

        block = Block(periods=10, units=3, inputs={"price": np.ones((10, 3))})
        outputs = simulate({"slope": 0.5}, block, np.random.default_rng(1))
    """

    periods: int
    """The number of periods to simulate, any `burn_in` included."""
    units: int
    """The number of individuals; 1 if the job has no units."""
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Exogenous inputs, each of shape (periods, units). They are read-only."""
    initial: Mapping[str, np.ndarray] | None = None
    """Each output's first period in the data, of shape (units,); `None` without data."""
    _: KW_ONLY
    index: int = 0
    """The block's position in the panel, from 0."""
    name: str = "1"
    """The block's label in the data."""
    network: Network | None = None
    """Who reaches whom, if the job has a `network`."""
    types: tuple[str, ...] = ()
    """Each unit's type, if the job has types."""


@dataclass(frozen=True, eq=False)
class Panel:
    """Blocks of unequal length and size, padded with NaN to one shape (blocks, periods, units).

    A *cell* is one unit in one period. Models and summaries work on cells laid end to end, block by
    block and period by period, without the padding.
    """

    names: tuple[str, ...]
    """Each block's label in the data."""
    periods: np.ndarray
    """Each block's number of periods, of shape (blocks,)."""
    units: np.ndarray
    """Each block's number of units, of shape (blocks,)."""
    strata: np.ndarray
    """Each block's stratum, numbered from 0, of shape (blocks,)."""
    times: np.ndarray
    """The data's own times, of shape (blocks, periods), padded with NaN.

    Dates are years with a fraction if the periods fill a year, and else days or seconds from 1970.
    """
    unit_names: np.ndarray
    """The data's own labels, of shape (blocks, units), padded with empty texts."""
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    """What the model is to reproduce, each of the padded shape. NaN in a cell means that it was not observed."""
    inputs: dict[str, np.ndarray] = field(default_factory=dict)
    """What the model is given, each of the padded shape, with a value in every cell."""
    has_units: bool = True
    """False if the job does not speak of units; a model's own units are then averaged."""
    networks: tuple[Network, ...] = ()
    """One for each block, or none. Blocks may share one."""
    types: np.ndarray | None = None
    """Each unit's type, of shape (blocks, units), padded with empty texts."""
    reading: str = ""
    """How the file was read, in words."""
    sources: tuple[int, ...] = ()
    """If outputs are split `in_parts`: which of the model's outputs each is a part of."""
    treatments: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each block's label, in each column that a parameter is `by`."""
    untransformed: dict[str, np.ndarray] = field(default_factory=dict)
    """The outputs that have a `transform`, as they were before it."""

    @classmethod
    def from_design(cls, periods: Sequence[int], units: Sequence[int], *, has_units: bool = True) -> "Panel":
        """Lay out blocks without data, from the periods and units of each. Times and labels count from 1."""
        lengths, sizes = np.array(periods, np.int64), np.array(units, np.int64)
        time, unit = np.arange(1, lengths.max() + 1), np.arange(1, sizes.max() + 1)
        return cls(
            names=tuple(str(block + 1) for block in range(len(lengths))),
            periods=lengths,
            units=sizes,
            strata=np.zeros(len(lengths), np.int64),
            times=np.where(time <= lengths[:, None], time, np.nan),
            unit_names=np.where(unit <= sizes[:, None], unit.astype(str), "").astype(object),
            has_units=has_units,
        )

    def __getstate__(self) -> dict[str, Any]:
        # Cached blocks stay behind: a copy of their inputs would no longer be read-only.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def shape(self) -> tuple[int, int, int]:
        """The padded shape: the blocks, and the most periods and units that any has."""
        return len(self.names), self.times.shape[1], self.unit_names.shape[1]

    @property
    def can_resample(self) -> bool:
        """Whether some stratum has two blocks, so that a block bootstrap can vary the sample."""
        return bool(np.bincount(self.strata).max() > 1)

    @cached_property
    def exists(self) -> np.ndarray:
        """Which places of the padded shape are cells, observed or not."""
        _, periods, units = self.shape
        in_time = np.arange(periods)[:, None] < self.periods[:, None, None]
        return in_time & (np.arange(units) < self.units[:, None, None])

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """What a model is told about each block."""
        return tuple(self._block(index) for index in range(len(self.names)))

    def cells(self, padded: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """From (blocks, periods, units) to (cells,), for the blocks at these positions, in the order given."""
        return padded[blocks][self.exists[blocks]]

    def pad(self, cells: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """From (..., cells) to (..., blocks, periods, units), with NaN in all other blocks.

        `blocks` are the positions of those that the cells belong to, and must rise.
        """
        chosen = np.zeros_like(self.exists)
        chosen[blocks] = self.exists[blocks]
        padded = np.full((*cells.shape[:-1], chosen.size), np.nan)
        padded[..., np.flatnonzero(chosen)] = cells
        return padded.reshape(*cells.shape[:-1], *self.shape)

    def missing(self) -> dict[str, int]:
        """Count the cells of each output that hold no observation."""
        return {name: int(np.isnan(values[self.exists]).sum()) for name, values in self.outputs.items()}

    def gaps(self) -> tuple[int, int]:
        """Count the periods in which a whole block is not observed, and the units that enter late or leave early."""
        seen = np.any([~np.isnan(values) for values in self.outputs.values()], axis=0)
        is_period_seen = seen.any(axis=2)
        empty_periods = self.exists[:, :, 0] & ~is_period_seen
        blocks = np.arange(len(self.names))
        first = is_period_seen.argmax(axis=1)
        last = is_period_seen.shape[1] - 1 - is_period_seen[:, ::-1].argmax(axis=1)
        partial_units = self.exists[:, 0] & ~(seen[blocks, first] & seen[blocks, last])
        return int(empty_periods.sum()), int(partial_units.sum())

    def treatment_of(self, block: int) -> dict[str, str]:
        """Return a block's label in each column of the `treatments`."""
        return {column: labels[block] for column, labels in self.treatments.items()}

    def labels_of(self, column: str) -> list[str]:
        """Return the distinct labels of one of those columns, in the order of the strata."""
        return list(dict.fromkeys(self.treatments[column][block] for block in np.argsort(self.strata, kind="stable")))

    @cached_property
    def arms(self) -> dict[str, np.ndarray]:
        """Which blocks have each combination of treatments. Without treatments, there is one with an empty name."""
        if not self.treatments:
            return {"": np.ones(len(self.names), bool)}
        names = np.array([", ".join(self.treatment_of(block).values()) for block in range(len(self.names))])
        return {name: names == name for name in dict.fromkeys(names[np.argsort(self.strata, kind="stable")].tolist())}

    def in_parts(self, *, by_type: bool = True) -> "Panel":
        """Split each output into one for each treatment and type of unit, in which the other cells are not observed.

        The parts are named like "price (buyer)". Those without any observation are left out.
        """
        types = self.types if by_type else None
        if types is None and not self.treatments:
            return self
        kinds: dict[str, Any] = {"": True}
        if types is not None:
            kinds = {kind: (types == kind)[:, None] for kind in sorted(set(types[self.exists[:, 0]]))}
        parts = {}
        for arm, blocks in self.arms.items():
            for o, (name, values) in enumerate(self.outputs.items()):
                for kind, members in kinds.items():
                    part = np.where(members & blocks[:, None, None], values, np.nan)
                    if not np.isnan(part).all():
                        parts[o, f"{name} ({', '.join(filter(None, [arm, kind]))})"] = part
        return replace(self, outputs={name: y for (_, name), y in parts.items()}, sources=tuple(o for o, _ in parts))

    def of_outputs(self, each: Sequence[Any]) -> Sequence[Any]:
        """Given something for each of the model's outputs, return it for each of this panel's."""
        return [each[source] for source in self.sources] if self.sources else each

    def design_difference(self, other: "Panel") -> str | None:
        """Name the first way in which `other` is laid out differently, if any. Messages take it for the later one."""
        if self.names != other.names:
            odd = sorted(set(self.names) ^ set(other.names))
            return f"its blocks differ ({len(self.names)} then, {len(other.names)} now): {', '.join(odd[:5])}"
        for what in ("periods", "units", "strata", "times", "unit_names"):
            for name, old, new in zip(self.names, getattr(self, what), getattr(other, what), strict=True):
                if not np.array_equal(old, new, equal_nan=what == "times"):
                    return f"the {what.replace('_', ' ')} of block {name} differ"
        if not np.array_equal(np.asarray(self.types), np.asarray(other.types)):
            return "the types of its units differ"
        if self.treatments != other.treatments:
            return "the treatments of its blocks differ"
        if len(self.networks) != len(other.networks):
            return "only one of them has a network"
        for name, was, now in zip(self.names, self.networks, other.networks, strict=False):
            if not (np.array_equal(was.starts, now.starts) and np.array_equal(was.targets, now.targets)):
                return f"the network of block {name} differs"
        return None

    def difference(self, other: "Panel") -> str | None:
        """Name the first way in which `other` differs, if any."""
        if layout := self.design_difference(other):
            return layout
        columns = other.outputs | other.inputs
        if (was := [*self.outputs, *self.inputs]) != list(columns):
            return f"its columns differ: {', '.join(sorted(set(was) ^ set(columns))[:5]) or 'in their order'}"
        for column, old in (self.outputs | self.inputs).items():
            new = columns[column]
            if changed := np.argwhere((old != new) & ~(np.isnan(old) & np.isnan(new)))[:1].tolist():
                b, t, u = changed[0]
                return (
                    f"{column} in block {self.names[b]}, unit {self.unit_names[b, u]}, time "
                    f"{self.times[b, t]:.12g} was {old[b, t, u]} and is now {new[b, t, u]}"
                )
        return None

    def _block(self, index: int) -> Block:
        periods, units = int(self.periods[index]), int(self.units[index])
        inputs = {name: _frozen(values[index, :periods, :units]) for name, values in self.inputs.items()}
        outputs = self.outputs | self.untransformed
        initial = {name: _frozen(values[index, 0, :units]) for name, values in outputs.items()}
        return Block(
            periods,
            units,
            inputs,
            initial or None,
            index=index,
            name=self.names[index],
            network=self.networks[index] if self.networks else None,
            types=() if self.types is None else tuple(self.types[index, :units]),
        )


def _frozen(values: np.ndarray) -> np.ndarray:
    copy = values.copy()
    copy.flags.writeable = False
    return copy
