"""A Parquet file, or a folder of partitions."""

from pathlib import Path

from hpcabm.data.readers.dataframe import read_dataframe
from hpcabm.data.readers.raw import RawTable, Request, numbered_from_one, refuse_too_many_rows


def read_parquet(path: Path, request: Request) -> RawTable:
    import pyarrow.dataset

    files = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
    refuse_too_many_rows(files.count_rows(), str(path))
    if len((files.schema.pandas_metadata or {}).get("column_indexes", ())) > 1:
        frame = read_dataframe(files.to_table().to_pandas(), request, str(path)).frame
        return RawTable(numbered_from_one(frame), "a Parquet file")
    names = files.schema.names
    wanted = [names[i] for i in request.choose(names, str(path))]
    frame = files.to_table(columns=list(dict.fromkeys(wanted))).to_pandas()
    in_index = [name for name in frame.index.names if name in wanted]
    frame = frame.reset_index(in_index).reset_index(drop=True)
    return RawTable(numbered_from_one(frame[wanted]), "a Parquet file")
