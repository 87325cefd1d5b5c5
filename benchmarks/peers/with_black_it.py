"""One calibration with black-it, on bounds scaled to [0, 1]. It runs in black-it's own environment."""

import json
import sys
import time

import numpy as np
from ants import RANGES, shares
from black_it.calibrator import Calibrator
from black_it.loss_functions.msm import MethodOfMomentsLoss
from black_it.samplers.best_batch import BestBatchSampler
from black_it.samplers.halton import HaltonSampler
from black_it.samplers.particle_swarm import ParticleSwarmSampler
from black_it.samplers.random_forest import RandomForestSampler
from black_it.samplers.xgboost import XGBoostSampler

BATCH = 10
SAMPLERS = {
    "swarm": lambda: [ParticleSwarmSampler(BATCH, inertia=0.5, c1=1.5, c2=1.5)],
    "forest": lambda: [HaltonSampler(BATCH), RandomForestSampler(BATCH), BestBatchSampler(BATCH)],
    "xgboost": lambda: [HaltonSampler(BATCH), XGBoostSampler(BATCH), BestBatchSampler(BATCH)],
}


def named(point):
    return {name: low + x * (high - low) for x, (name, (low, high)) in zip(point, RANGES.items(), strict=True)}


def model(point, periods, seed):
    return shares(named(point), periods, np.random.default_rng(seed))[:, None]


def main():
    given = json.load(sys.stdin)
    loss = MethodOfMomentsLoss(**given["loss"])
    calibrator = Calibrator(
        loss,
        np.array(given["data"])[:, None],
        model,
        parameters_bounds=[[0.0] * len(RANGES), [1.0] * len(RANGES)],
        parameters_precision=[0.005] * len(RANGES),
        ensemble_size=given["ensemble"],
        samplers=SAMPLERS[given["samplers"]](),
        verbose=False,
        random_state=given["seed"],
        n_jobs=2,
    )
    started = time.perf_counter()
    points, _ = calibrator.calibrate(given["runs"] // (BATCH * given["ensemble"]))
    found = {"estimate": named(points[0]), "runs": len(points) * given["ensemble"]}
    print(json.dumps(found | {"seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main()
