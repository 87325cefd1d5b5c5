"""The Mesa model of the sweep. It has no agent reporter, which would slow `batch_run` down."""

import mesa


class Trader(mesa.Agent):
    wealth = 1

    def step(self):
        if self.wealth and self.random.random() < self.model.generosity:
            self.random.choice(self.model.traders).wealth += 1
            self.wealth -= 1


def share_without_wealth(model):
    return sum(not trader.wealth for trader in model.traders) / len(model.traders)


class Wealth(mesa.Model):
    def __init__(self, n=100, generosity=0.5, seed=None):
        super().__init__(seed=seed)
        self.generosity, self.traders = generosity, [Trader(self) for _ in range(n)]
        self.datacollector = mesa.DataCollector({"poor": share_without_wealth})
        self.datacollector.collect(self)

    def step(self):
        self.agents.shuffle_do("step")
        self.datacollector.collect(self)
