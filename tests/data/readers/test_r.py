"""What R itself writes: its own formats, and text with its defaults."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hpcabm import InputError
from tests.helpers import read_panel

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

SCRIPT = r"""
counts <- data.frame(
  site = factor(rep(c('the "old" mill', "Z\u00fcrich, Ost"), each = 3)), plot = 1e5, year = 2001:2003,
  n = c(1e5, NA, 2.5, 1e-20, 0, 7), seen = c(TRUE, NA, FALSE), dose = factor(c(20, 10, NA))
)
for (packing in c("gzip", "bzip2", "xz")) saveRDS(counts, paste0(packing, ".rds"), compress = packing)
saveRDS(counts, "plain.rds", compress = FALSE)
saveRDS(counts, "ascii.rds", ascii = TRUE)
saveRDS(counts, "old.rds", version = 2)
saveRDS(counts[6:1, ], "reversed.rds")
saveRDS(list(about = "counts", tables = list(counts = counts)), "list.rds")
fit <- lm(n ~ year, counts); twice <- function(x) 2 * x; other <- data.frame(a = 1)
save(fit, twice, other, counts, file = "workspace.RData")
write.table(counts, "table.txt")
write.table(counts[6:1, ], "tabs.txt", sep = "\t")
write.table(counts, "commas.txt", sep = ",")
write.table(counts, "unnamed.txt", row.names = FALSE)
write.table(counts, "corner.txt", sep = "\t", col.names = NA)
write.table(counts, "empty.txt", sep = ";", dec = ",", na = "")
write.csv(counts, "a.csv")
write.csv2(counts, "a2.csv")

years <- data.frame(y = c(5, 6, 7), row.names = 2001:2003)
write.table(years, "years.txt", quote = FALSE)
write.table(years, "years.tsv", quote = FALSE, sep = "\t")
write.table(cbind(t = 1:3, years), "unsure.csv", quote = FALSE, sep = ",")
write.csv(years, "years.csv")
saveRDS(years, "years.rds")
saveRDS(as.matrix(years), "matrix.rds")

later <- transform(counts, n = n + 1)
save(counts, later, file = "two.RData")
bytes <- as.raw(1:3)
save(counts, bytes, file = "raw.RData")
save(twice, file = "none.RData")
save(lynx, file = "lynx.rda")
saveRDS(ts(cbind(x = 1:3, y = 4:6), start = c(2001, 12), frequency = 12), "months.rds")
days <- c("2021-03-27", "2021-03-28", "2021-03-30")
times <- data.frame(day = sort(as.Date(days)), clock = as.POSIXct(days, tz = "Europe/Berlin"), y = sort(c(3, 1, 2)))
times$nested <- list(1, 2, 3)
saveRDS(times, "times.rds")
"""
COLUMNS = {"block": "site", "unit": "plot", "time": "year", "outputs": ["n", "seen", "dose"]}
COUNTS = pd.DataFrame(
    {
        "site": np.repeat(['the "old" mill', "Zürich, Ost"], 3),
        "plot": 100_000,
        "year": [2001, 2002, 2003] * 2,
        "n": [1e5, np.nan, 2.5, 1e-20, 0, 7],
        "seen": [1, np.nan, 0] * 2,
        "dose": [20, 10, np.nan] * 2,
    }
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "save.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "save.R"], cwd=folder, check=True, env=os.environ | {"LC_ALL": "C.UTF-8"})
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *(f"{name}.rds" for name in ("gzip", "bzip2", "xz", "plain", "ascii", "old", "reversed", "list")),
        *(f"{name}.txt" for name in ("table", "tabs", "commas", "unnamed", "corner", "empty")),
        "workspace.RData",
        "a.csv",
        "a2.csv",
    ],
)
def test_a_data_frame(saved, name):
    assert read_panel(COUNTS, **COLUMNS).difference(read_panel(saved / name, **COLUMNS)) is None


@pytest.mark.parametrize("name", ["years.txt", "years.tsv", "years.csv", "years.rds", "matrix.rds"])
def test_times_in_the_row_names(saved, name):
    time = "row.names" if name.endswith("rds") else "column 1"
    with pytest.raises(InputError, match=f"no column 'year'.*{time}"):
        read_panel(saved / name, time="year", outputs=["y"])
    panel = read_panel(saved / name, time=time, outputs=["y"])
    assert (panel.times.tolist(), panel.outputs["y"].ravel().tolist()) == ([[2001, 2002, 2003]], [5, 6, 7])


def test_a_short_header_between_commas_could_hide_decimal_commas(saved, tmp_path):
    with pytest.raises(InputError, match=r"more cells than the header.*give that column a name"):
        read_panel(saved / "unsure.csv", time="t", outputs=["y"])
    (tmp_path / "a.csv").write_text("row," + (saved / "unsure.csv").read_text())
    assert read_panel(tmp_path / "a.csv", time="t", outputs=["y"]).outputs["y"].sum() == 18


def test_a_workspace_with_two_such_tables_or_none(saved):
    with pytest.raises(InputError, match=r"objects 'counts' and 'later' both.*sheet = .counts."):
        read_panel(saved / "two.RData", **COLUMNS)
    assert read_panel(saved / "two.RData", **COLUMNS, sheet="later").outputs["n"][0].ravel().tolist() == [1, 1, 8]
    with pytest.raises(InputError, match="is an R file that holds no data frame"):
        read_panel(saved / "none.RData", **COLUMNS)


def test_a_workspace_with_an_object_that_cannot_be_parsed(saved):
    with pytest.raises(InputError, match=r"something besides tables.*saveRDS"):
        read_panel(saved / "raw.RData", **COLUMNS)


def test_time_series(saved):
    lynx = read_panel(saved / "lynx.rda", time="time", outputs=["lynx"])
    assert (lynx.times[0, [0, -1]].tolist(), lynx.outputs["lynx"][0, 0, 0]) == ([1821, 1934], 269)
    months = read_panel(saved / "months.rds", time="time", outputs=["y"])
    np.testing.assert_allclose(months.times[0], 2002 + np.array([-1, 0, 1]) / 12)
    assert months.outputs["y"].ravel().tolist() == [4, 5, 6]


@pytest.mark.parametrize("time", ["day", "clock"])
def test_dates_also_across_a_change_of_the_clocks(saved, time):
    panel = read_panel(saved / "times.rds", time=time, outputs=["y"])
    assert panel.times[0, 0] == np.datetime64("2021-03-27").astype(int)
    np.testing.assert_array_equal(panel.outputs["y"].ravel(), [1, 2, np.nan, 3])


def test_a_column_of_lists_is_refused_only_if_it_is_wanted(saved):
    with pytest.raises(InputError, match="column 'nested' is a list"):
        read_panel(saved / "times.rds", time="day", outputs=["nested"])


def test_long_ids_of_a_data_table():
    panel = read_panel(Path(__file__).parent / "samples/ids.rds", block="id", time="t", outputs=["y"])
    assert panel.names == ("9007199254740992", "9007199254740993")
