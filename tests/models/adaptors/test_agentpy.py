"""AgentPy models as they stand give what they give by hand."""

import subprocess
import sys

import agentpy as ap
import networkx as nx
import numpy as np
import pytest
from agentpy.examples import SegregationModel, WealthModel
from numpy.testing import assert_array_equal

import hpcabm
from hpcabm.models.early_stops import StoppedEarly
from tests.helpers import ROOT, run
from tests.models.by_hand import SEEDS, one_run, packages, simulate

TOWN = {"want_similar": 0.3, "n_groups": 2, "density": 0.7, "size": 6}


def test_the_wealth_example_in_a_study(out):
    model = {"name": "agentpy.examples:WealthModel", "arguments": {"agents": "units"}}
    found = simulate(model, out, ["gini", "wealth"], units=9)
    for seed, (gini, wealth) in zip(SEEDS, found, strict=True):
        hand = WealthModel({"agents": 9})
        assert_array_equal(gini[:, 0], hand.run(4, seed, display=False).variables.WealthModel["gini"][1:])
        assert_array_equal(wealth[-1], list(hand.agents.wealth))
    assert packages(out)["agentpy"] == ap.__version__


def test_a_reporter_is_what_a_run_of_that_length_reports():
    found = one_run(SegregationModel, TOWN, ["segregation"], periods=12, after_stop="hold")["segregation"]
    hands = [SegregationModel(TOWN) for _ in range(12)]
    reports = [hand.run(t, 7, display=False).reporters["segregation"].item() for t, hand in enumerate(hands, 1)]
    assert 1 < hands[-1].t < 12
    assert_array_equal(found, reports)
    gone = one_run(SegregationModel, TOWN, ["segregation"], periods=12, after_stop="missing")["segregation"]
    assert_array_equal(np.isnan(gone), np.arange(1, 13) > hands[-1].t)
    with pytest.raises(StoppedEarly, match=f"after {hands[-1].t} of 12"):
        one_run(SegregationModel, TOWN, ["segregation"], periods=12)


def test_a_model_that_stops_in_setup_is_never_stepped():
    content = TOWN | {"want_similar": 0}
    assert one_run(SegregationModel, content, ["t"], after_stop="hold")["t"].tolist() == [0] * 4
    assert np.isnan(one_run(SegregationModel, content, ["n"], after_stop="missing")["n"]).all()
    with pytest.raises(StoppedEarly, match="before its first step"):
        one_run(SegregationModel, content, ["n"])


class Host(ap.Agent):
    def setup(self):
        self.ill = False


class Virus(ap.Model):
    """On a network, with nested parameters, a keyword for `setup` and a count that is reset once recorded."""

    def setup(self, contacts=2):
        self.hosts = ap.AgentList(self, 20, Host)
        self.network = ap.Network(self, nx.watts_strogatz_graph(20, contacts, 0.3, seed=self.p.seed))
        self.network.add_agents(self.hosts, self.network.nodes)
        self.hosts[0].ill = True
        self.cases = 0

    def step(self):
        for host in self.hosts.select(self.hosts.ill):
            for other in sorted(self.network.neighbors(host), key=lambda agent: agent.id):
                if not other.ill and self.nprandom.random() < self.p.virus["spread"] * self.p.virus["dose"]:
                    other.ill = True
                    self.cases += 1

    def update(self):
        self.record("cases")
        self.network.record("ill_share", np.mean(list(self.hosts.ill)))
        self.cases = 0

    def end(self):
        self.report("peak", max(self.log["cases"]))
        self.hosts.ill = False


def test_nested_parameters_and_every_kind_of_output():
    params = {"virus": {"dose": 0.9, "spread": 0}, "virus.spread": 0.6, "contacts": 4}
    found = one_run(Virus, params, ["cases", "model.cases", "peak", "ill_share", "ill"])
    hand = Virus({"virus": {"dose": 0.9, "spread": 0.6}, "seed": 7}, contacts=4).run(4, display=False)
    cases = hand.variables.Virus["cases"].to_numpy()[1:]
    assert cases.sum() > 5
    assert_array_equal(found["cases"], cases)
    assert_array_equal(found["model.cases"], 0)
    assert_array_equal(found["peak"], np.maximum.accumulate(cases))
    assert_array_equal(found["ill_share"], hand.variables.Network["ill_share"][1:])
    assert_array_equal(found["ill"].sum(axis=1), 1 + cases.cumsum())
    assert list(one_run(Virus, params, [])) == ["cases"]


class Firm(ap.Agent):
    def setup(self):
        self.cash = 10 * self.id


class Bank(Firm):
    pass


class Economy(ap.Model):
    """The oldest firm closes in every step, and one opens."""

    def setup(self):
        self.firms = ap.AgentList(self, 2, Firm)
        self.banks = ap.AgentList(self, 1, Bank)
        self.tally = 0

    def step(self):
        self.firms.remove(min(self.firms, key=lambda firm: firm.id))
        self.firms.insert(0, Firm(self))
        self.firms.record("sales", self.t)
        self.tally += 1
        if self.t % 2 == 0:
            self.record("census", len(self.firms))
            self.record("tally")
            self.tally = 0


def test_agents_keep_their_units_and_what_is_not_recorded_is_missing():
    found = one_run(Economy, {}, ["firms.cash", "sales", "census"], periods=2)
    assert_array_equal(found["firms.cash"], [[np.nan, 20, 40, np.nan], [np.nan, np.nan, 40, 50]])
    assert_array_equal(found["sales"], [[np.nan, 1, 1, np.nan], [np.nan, np.nan, 2, 2]])
    assert_array_equal(found["census"], [np.nan, 2])


@pytest.mark.parametrize(
    ("model", "params", "output", "message"),
    [
        (WealthModel, {"agnets": 3}, "gini", "needs the parameter 'agents', and the job gives it agnets"),
        (WealthModel, {"agents": 3}, "Gini", "no output 'Gini'. Did you mean 'gini'"),
        (WealthModel, {"agents": 3}, "agents.welth", "no output 'agents.welth'"),
        (WealthModel, {"agents": 3, "seed": 1}, "gini", "its own 'seed'"),
        (WealthModel, {"agents": 3, "steps": 2}, "gini", "steps = 2 would end a run"),
        (Economy, {}, "cash", 'each of firms, banks.*cash = "firms.cash"'),
        (Economy, {}, "tally", "records 'tally' only in some steps"),
    ],
)
def test_mistakes_are_named(model, params, output, message):
    with pytest.raises(hpcabm.InputError, match=message):
        one_run(model, params, [output])


class Savings(ap.Model):
    """Its constructor takes no dict, and `end` reports under the name of an attribute."""

    def __init__(self, rate, start=1):
        super().__init__({"rate": rate})
        self.balance = start

    def step(self):
        self.balance *= self.p.rate

    def end(self):
        self.report("balance", self.balance - self.p.fee)


def test_a_constructor_of_its_own_and_a_reporter_with_an_attributes_name():
    found = one_run(Savings, {"rate": 2, "start": 3, "fee": 1}, ["balance", "model.balance"], periods=2)
    assert (found["balance"].tolist(), found["model.balance"].tolist()) == ([5, 11], [6, 12])


class Ramp(ap.Model):
    def step(self):
        self.share = self.t / self.p.steps


def test_the_advice_for_a_model_that_reads_its_steps_works():
    with pytest.raises(hpcabm.InputError, match='steps = "periods"'):
        one_run(Ramp, {}, ["share"])
    assert one_run(Ramp, {}, ["share"], arguments={"steps": "periods"})["share"].tolist() == [0.25, 0.5, 0.75, 1]


class Saver(ap.Agent):
    def windfall(self):
        return self.p.prize + self.p[f"bonus_{self.model.t}"]


class Lenient(ap.Model):
    """It has defaults, parameters that only a rare event needs, and one whose name it works out."""

    def __init__(self, parameters):
        super().__init__({"fee": 0} | parameters)

    def setup(self):
        self.saver = Saver(self)
        self.rate = self.p.get("rates", 1)
        self.balance = self.p.get("START".lower(), 1)

    def step(self):
        self.balance = self.balance * self.rate - self.p.fee + (self.saver.windfall() if self.t > 99 else 0)


@pytest.mark.parametrize(("wrong", "right"), [("raets", "rates"), ("rate", "rates"), ("fees", "fee")])
def test_a_misspelt_parameter_is_refused_though_the_model_has_a_default(wrong, right):
    with pytest.raises(hpcabm.InputError, match=f"never reads the parameter '{wrong}'.*Did you mean '{right}'"):
        one_run(Lenient, {wrong: 2}, ["balance"])


class Forwarding(ap.Model):
    def step(self):
        self.total = sum(value for name, value in self.p.items() if name != "seed")


def test_parameters_that_are_read_rarely_or_indirectly_are_in_use():
    params = {"rates": 2, "start": 3, "fee": 1, "prize": 5, "bonus_100": 1}
    assert one_run(Lenient, params, ["balance"], periods=2)["balance"].tolist() == [5, 9]
    assert one_run(Forwarding, {"a": 1, "b": 2}, ["total"], periods=1)["total"].tolist() == [3]


class Coin(ap.Model):
    def step(self):
        self.record("heads", self.random.random() < 0.3)


@pytest.mark.more
def test_a_steady_state_and_a_query(tmp_path):
    study = {"kind": "steady_state", "outputs": ["heads"], "delta": 0.05}
    rows = run(hpcabm.Job(model=Coin, study=study), tmp_path / "steady").to_dict()["tables"]["steady_state"]
    assert rows and all(row["mean"] == pytest.approx(0.3, abs=0.05) for row in rows)
    query = tmp_path / "heads.multiquatex"
    query.write_text('at(t) = if (s.rval("time") == t) then s.rval("heads") else # at(t) fi; eval E[at(3)];')
    study = {"kind": "query", "file": str(query), "delta": 0.1}
    (row,) = run(hpcabm.Job(model=Coin, study=study), tmp_path / "query").to_dict()["tables"]["answers"]
    assert row["mean"] == pytest.approx(0.3, abs=0.1)


@pytest.mark.verify
def test_other_models_import_neither_agentpy_nor_starsim(out):
    script = (
        f"import sys, hpcabm; hpcabm.run('jobs/simulate.toml', {str(out)!r}, "
        "workers=0, progress=False); assert not {'agentpy', 'starsim', 'sciris'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, timeout=200)
