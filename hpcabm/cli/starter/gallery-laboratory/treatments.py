"""Draw cooperation in each treatment: the data, and runs of the two fitted models."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import hpcabm

ROUNDS = 119  # Every session has so many.
WINDOW = 10

choices = pd.read_csv("choices.csv.xz").query(f"t <= {ROUNDS}")
stores = {"learners": "job.zarr", "planners": "planners.zarr"}
runs = {name: hpcabm.open(store).fitted_runs()["cooperate"].squeeze("chain") for name, store in stores.items()}

figure, axes = plt.subplots(2, 3, figsize=(8, 4.8), sharex=True, sharey=True, layout="constrained")
for panel, ((delta, reward), rows) in zip(axes.flat, choices.groupby(["delta", "reward"]), strict=True):
    sessions = rows["session"].unique().astype(str)
    for name, simulated in runs.items():
        shares = simulated.sel(block=sessions, time=slice(1, ROUNDS)).mean(["block", "unit"])
        smooth = shares.rolling(time=WINDOW).mean().dropna("time")
        panel.fill_between(smooth["time"], smooth.min("draw"), smooth.max("draw"), alpha=0.35, label=name)
    panel.plot(rows.groupby("t")["cooperate"].mean().rolling(WINDOW).mean(), color="black", label="data")
    panel.set_title(f"delta {delta}, reward {reward}")
figure.supxlabel("round of the session")
figure.supylabel("share who cooperate")
axes[0, 0].legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/treatments.png", dpi=130)
