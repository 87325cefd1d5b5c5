"""Which reader a file needs."""

import re
import warnings
from enum import Enum
from pathlib import Path

import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.base.text_files import NotTextError, unpacked_start, zipped_files
from hpcabm.data.readers.arrays import read_arrays
from hpcabm.data.readers.dataframe import read_dataframe
from hpcabm.data.readers.delimited import read_delimited
from hpcabm.data.readers.parquet import read_parquet
from hpcabm.data.readers.raw import RawTable, Request
from hpcabm.data.readers.spss_sas import read_spss_or_sas
from hpcabm.data.readers.stata import read_stata
from hpcabm.data.readers.unread import refuse_by_puremagic, refuse_if_known
from hpcabm.data.readers.workbook import read_workbook


class Format(Enum):
    """The values are for messages."""

    TEXT = "text"
    WORKBOOK = "a workbook"
    STATA = "a Stata file"
    SPSS = "an SPSS file"
    SPSS_PORTABLE = "a portable SPSS file"
    SAS = "a SAS file"
    SAS_TRANSPORT = "a SAS transport file"
    R = "an R file"
    PARQUET = "a Parquet file"
    NETCDF = "a NetCDF file"
    ZARR = "a Zarr store"


START_BYTES = 4096
ZIP = b"PK\x03\x04"
SIGNATURES = {
    Format.WORKBOOK: rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    Format.STATA: rb"<stata_dta>",
    Format.SPSS: rb"\$FL[23]",
    Format.SPSS_PORTABLE: rb"(?s).{0,200}SPSS PORT FILE",
    Format.SAS: rb"\0{12}\xc2\xea\x81\x60",
    Format.SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    Format.R: rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n",
    Format.PARQUET: rb"PAR1\x15",  # Its first page or its footer begins with a field of Thrift.
    Format.NETCDF: rb"CDF[\1\2\5]|\x89HDF",
}
PYREADSTAT = {
    Format.SPSS: "read_sav",
    Format.SPSS_PORTABLE: "read_por",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")


def read_raw(source: Path | pd.DataFrame, request: Request) -> RawTable:
    """Read the chosen columns of a file in any format, or of a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return read_dataframe(source, request)
    kind = _format_of_folder(source) if source.is_dir() else _format_of_file(source)
    if kind is Format.TEXT:
        try:
            return read_delimited(source, request)
        except NotTextError:
            refuse_by_puremagic(source, unpacked_start(source, START_BYTES))
            raise
    if request.sheet is not None and kind not in (Format.WORKBOOK, Format.R):
        raise InputError(f"{source} is no workbook, and has no sheets. Remove `sheet`.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read_binary(source, kind, request)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own ways to find a file damaged.
        raise InputError(f"{source} cannot be read as {kind.value} ({error}). Save it again, or as CSV.") from None


def _read_binary(path: Path, kind: Format, request: Request) -> RawTable:
    if kind is Format.WORKBOOK:
        return read_workbook(path, request)
    if kind is Format.R:
        from hpcabm.data.readers.r_data import read_r_data  # It imports rdata, and so xarray.

        return read_r_data(path, request)
    if kind is Format.STATA:
        return read_stata(path, request.choose)
    if kind in PYREADSTAT:
        return read_spss_or_sas(path, request.choose, function=PYREADSTAT[kind], how=kind.value)
    if kind is Format.PARQUET:
        return read_parquet(path, request)
    return read_arrays(path, request.choose, engine="zarr" if kind is Format.ZARR else "netcdf4", how=kind.value)


def _format_of_folder(path: Path) -> Format:
    if any(path.rglob("*.parquet")):
        return Format.PARQUET
    if any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        return Format.ZARR
    raise InputError(f"{path} is a folder, and holds neither Parquet files nor a Zarr store. Name one file in it.")


def _format_of_file(path: Path) -> Format:
    """Go by a file's first bytes, since names mislead: an .xls is often text."""
    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
    except OSError:
        return Format.TEXT  # Its reader says why the file cannot be read.
    members = zipped_files(path) if start.startswith(ZIP) else []
    is_archive = not set(members) & set(WORKBOOK_PARTS) if members else path.suffix.lower() == ".zip"
    if not (is_archive and start.startswith(ZIP)) and (kind := _by_signature(start)):
        return kind
    # Stata's files have no signature before version 13, and pandas unpacks them.
    if ".dta" in path.name.lower() and b"\0" in start:
        return Format.STATA
    inner = unpacked_start(path, START_BYTES)
    kind = _by_signature(inner) if inner != start else None
    if kind not in (None, Format.R):
        raise InputError(f"{path} is {kind.value} that has been packed. Unpack it, and name the file to read.")
    if kind is None:
        refuse_if_known(path, inner, members)
    return kind or Format.TEXT


def _by_signature(start: bytes) -> Format | None:
    return next((kind for kind, signature in SIGNATURES.items() if re.match(signature, start)), None)
