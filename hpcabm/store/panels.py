"""A panel as a Zarr group."""

from pathlib import Path

import numpy as np
import zarr

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Panel
from hpcabm.store.arrays import DAMAGED, checksum, create_group, open_array, write_array

CELL = ("block", "time", "unit")


def write_panel(folder: Path, panel: Panel) -> None:
    create_group(folder, {"has_units": panel.has_units, "checksum": _checksum(panel)})
    for dim, labels in coordinates(panel).items():
        write_array(folder / dim, [dim], labels)
    write_array(folder / "periods", ["block"], panel.periods)
    write_array(folder / "units", ["block"], panel.units)
    write_array(folder / "stratum", ["block"], panel.strata)
    write_array(folder / "time_label", ["block", "time"], panel.times)
    write_array(folder / "unit_label", ["block", "unit"], panel.unit_names)
    for dim, columns in (("output", panel.outputs), ("input", panel.inputs)):
        if columns:
            write_array(folder / dim, [dim], list(columns))
            write_array(folder / f"{dim}s", [dim, *CELL], np.stack(list(columns.values())))


def coordinates(panel: Panel) -> dict[str, list[str] | list[int]]:
    """Label the padded dimensions. Periods and units count from 1 within each block."""
    _, periods, units = panel.shape
    return {
        "block": list(panel.names),
        "time": list(range(1, periods + 1)),
        "unit": list(range(1, units + 1)),
    }


def read_panel(folder: Path) -> Panel:
    def read(name: str) -> np.ndarray:
        return np.asarray(open_array(folder / name)[...])

    def columns(dim: str) -> dict[str, np.ndarray]:
        return dict(zip(read(dim).tolist(), read(f"{dim}s"), strict=True)) if (folder / dim).exists() else {}

    try:
        attributes = zarr.open_group(folder, mode="r").attrs
        panel = Panel(
            names=tuple(read("block").tolist()),
            periods=read("periods"),
            units=read("units"),
            strata=read("stratum"),
            times=read("time_label"),
            unit_names=read("unit_label").astype(object),
            outputs=columns("output"),
            inputs=columns("input"),
            has_units=bool(attributes["has_units"]),
        )
        if _checksum(panel) == attributes["checksum"]:
            return panel
    except (*DAMAGED, FileNotFoundError):
        pass
    raise InputError(
        f"{folder}: the store's copy of the data is damaged. Copy this folder again, or start a new store."
    )


def _checksum(panel: Panel) -> int:
    labels = [*panel.names, *panel.unit_names.reshape(-1), *panel.outputs, *panel.inputs]
    running = checksum(np.frombuffer("\n".join(labels).encode(), np.uint8))
    for array in (
        panel.periods,
        panel.units,
        panel.strata,
        panel.times,
        *(panel.outputs | panel.inputs).values(),
    ):
        running = checksum(np.nan_to_num(array, nan=np.inf), running)
    return running
