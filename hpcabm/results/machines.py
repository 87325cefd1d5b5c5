"""What a reader must know of the machines that computed a store."""

from collections.abc import Sequence
from typing import TypedDict


class Machine(TypedDict):
    role: str
    """`driver` or `worker`."""
    type: str
    differences: str
    """Between the versions of its driver and its own. Empty if there are none."""


def machine_warnings(machines: Sequence[Machine]) -> list[str]:
    warnings = []
    types = list(dict.fromkeys(machine["type"] for machine in machines))
    if len(types) > 1:
        warnings.append(
            f"The study was computed on several types of CPU: {'; '.join(types)}. Every run is as valid, but a second "
            "study may give other digits. For numbers that can be repeated bit for bit, use one type of node."
        )
    if differing := list(dict.fromkeys(machine["differences"] for machine in machines if machine["differences"])):
        warnings.append(
            f"This store is mixed: its driver and its workers had different versions ({'; '.join(differing)}). "
            "For numbers that can be repeated bit for bit, give all nodes one installation."
        )
    return warnings
