"""Particle swarm optimisation."""

import numpy as np
from pydantic import Field

from hpcabm.search.base import CutShort, PopulationSearch, Steps


class Swarm(PopulationSearch):
    """Particles keep part of their speed, and are drawn to their own best point and to the swarm's."""

    inertia: float = Field(0.5, ge=0, le=1)
    """The share of its speed that a particle keeps."""
    cognitive: float = Field(1.5, ge=0)
    """How strongly a particle is drawn to its own best point."""
    social: float = Field(1.5, ge=0)
    """How strongly it is drawn to the swarm's best point."""

    def steps(self, dimensions: int, rng: np.random.Generator) -> Steps:
        position = self.scatter(dimensions, rng)
        velocity = (rng.random(position.shape) - position) / 2
        best, best_loss = position, (yield position)
        for _ in range(self.generations - 1):
            own, shared = rng.random((2, *position.shape))
            velocity = (
                self.inertia * velocity
                + self.cognitive * own * (best - position)
                + self.social * shared * (best[np.argmin(best_loss)] - position)
            )
            aim = position + velocity
            position = np.clip(aim, 0, 1)
            # Bounce: a swarm that merely stopped at a wall could collapse onto it and never leave.
            velocity = np.where(aim == position, velocity, -velocity / 2)
            losses = yield position
            best = np.where((losses < best_loss)[:, None], position, best)
            best_loss = np.minimum(losses, best_loss)
        return CutShort.NO
