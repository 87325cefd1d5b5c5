"""An ordinary Mesa model: farmers take up a new crop on their own, or from a neighbour."""

import mesa


class Farmer(mesa.Agent):
    def __init__(self, model):
        super().__init__(model)
        self.grows = False

    def step(self):
        neighbour = self.random.choice(self.model.farmers)
        if self.random.random() < self.model.curiosity + self.model.imitation * neighbour.grows:
            self.grows = True


class Village(mesa.Model):
    def __init__(self, n=20, curiosity=0.05, imitation=0.3, rng=None):
        super().__init__(rng=rng)
        self.curiosity, self.imitation = curiosity, imitation
        self.farmers = [Farmer(self) for _ in range(n)]
        self.datacollector = mesa.DataCollector(agent_reporters={"Grows": "grows"})

    def step(self):
        self.agents.shuffle_do("step")
        self.datacollector.collect(self)
