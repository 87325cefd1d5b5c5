"""A rumour as a user of AgentPy would write it, with no thought of hpcabm."""

import agentpy as ap


class Person(ap.Agent):
    def setup(self):
        self.knows = False

    def talk(self):
        listener = self.model.random.choice(self.model.people)
        if self.model.random.random() < self.p.persuasion * (1 - self.p.scepticism):
            listener.knows = True


class Rumour(ap.Model):
    def setup(self):
        self.people = ap.AgentList(self, self.p.population, Person)
        for person in self.people[:10]:
            person.knows = True

    def step(self):
        self.people.select(self.people.knows).talk()

    def update(self):
        informed = sum(self.people.knows)
        self.record("informed", informed)
        if informed == len(self.people):
            self.stop()
