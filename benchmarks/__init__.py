"""Speed and scale, as ratios to baselines in the same run. `make bench` runs them all."""
