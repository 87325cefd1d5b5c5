"""A genetic algorithm on real-valued genes."""

import numpy as np
from pydantic import Field

from hpcabm.search.base import CutShort, PopulationSearch, Steps


class Genetic(PopulationSearch):
    """The best of parents and children survive. Children blend two parents, and some genes mutate."""

    mutation: float = Field(0.2, ge=0, le=1)
    """The chance that one parameter of a child is shocked."""
    shock: float = Field(0.2, gt=0)
    """A shock's standard deviation at the start, as a share of the range. It fades to nothing."""

    def steps(self, dimensions: int, rng: np.random.Generator) -> Steps:
        genes = self.scatter(dimensions, rng)
        losses = yield genes
        for generation in range(self.generations - 1):
            ranked = np.argsort(losses, kind="stable")[: self.population]
            genes, losses = genes[ranked], losses[ranked]
            # Each parent is the better of two.
            mother, father = genes[rng.integers(self.population, size=(2, 2, self.population)).min(axis=0)]
            # Blending mostly along the parents' line follows valleys that no axis runs along.
            blend = rng.uniform(-0.5, 1.5, (self.population, 1)) + rng.uniform(-0.25, 0.25, genes.shape)
            shocks = rng.normal(0, self.shock * (1 - generation / self.generations) ** 2, genes.shape)
            mutated = rng.random(genes.shape) < self.mutation
            children = np.clip(mother + blend * (father - mother) + mutated * shocks, 0, 1)
            genes, losses = np.concatenate([genes, children]), np.concatenate([losses, (yield children)])
        return CutShort.NO
