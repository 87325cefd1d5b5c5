"""Starsim simulations as they stand give what they give by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hpcabm
from hpcabm.models.early_stops import StoppedEarly
from tests.helpers import assert_same_numbers, run
from tests.models.by_hand import SEEDS, one_run, packages, simulate

with np.printoptions():  # Starsim changes them as it is imported, and other tests would see that.
    import starsim as ss
    import starsim.library as library

pytestmark = pytest.mark.more
SMALL = {"n_agents": 300, "networks": "random"}
DAILY = SMALL | {"start": "2024-03-01", "dt": "days"}


def days(value):
    return {"type": "days", "value": value}


def by_hand(sim, seed=7):
    sim.pars.update(rand_seed=seed, verbose=0)
    return sim.run().results.flatten()


def assert_same(found, hand, periods):
    for name, path in found.items():
        assert np.ptp(path) > 0
        assert_array_equal(path, hand[name.replace(".", "_")].values[:periods], name)


def test_a_job_of_starsims_own_modules_in_a_study(out):
    illness = {"type": "lognorm_ex", "mean": days(1), "std": days(2)}
    options = DAILY | {
        "start": datetime.date(2024, 3, 1),
        "total_pop": 3000,
        "diseases": {"type": "sir", "beta": {"type": "perday"}, "dur_inf": illness},
        "interventions": {"type": "campaign_vx", "years": 2024.17, "product": {"type": "simple_vx"}},
    }
    parameters = {
        **{"sir.beta": 0.08, "sir.dur_inf.mean": 5, "sir.init_prev": 0.05, "randomnet.n_contacts": 6},
        **{"campaign_vx.prob": 0.3, "simple_vx.efficacy": 0.7},
    }
    outputs = ["sir.new_infections", "cum_infections", "sir_prevalence"]
    found = simulate({"name": "starsim:Sim", "options": options}, out, outputs, periods=12, parameters=parameters)
    for seed, paths in zip(SEEDS, found[..., 0], strict=True):
        sir = ss.SIR(beta=ss.perday(0.08), init_prev=0.05, dur_inf=ss.lognorm_ex(ss.days(5), ss.days(2)))
        vaccine = ss.campaign_vx(years=2024.17, prob=0.3, product=ss.simple_vx(efficacy=0.7))
        own = {"networks": ss.RandomNet(n_contacts=6), "diseases": sir, "interventions": vaccine}
        hand = by_hand(ss.Sim(DAILY | own, total_pop=3000, stop="2024-04-30"), seed)
        assert_same(
            dict(zip(["sir_new_infections", "sir_cum_infections", "sir_prevalence"], paths, strict=True)), hand, 12
        )
    assert packages(out)["starsim"] == ss.__version__


@pytest.mark.parametrize("disease", [ss.SIS, ss.SEIR, library.Measles, library.Cholera, library.Ebola])
def test_the_diseases_that_starsim_ships(disease):
    name = disease.__name__.lower()
    time = {"dt": "days"} if disease.__module__.startswith("starsim.library") else {"demographics": True}
    params = SMALL | time | {"diseases": name, f"{name}.init_prev": 0.2}
    found = one_run(ss.Sim, params, [f"{name}.n_infected"], periods=60)
    assert_same(found, by_hand(ss.Sim(SMALL | time, diseases=disease(init_prev=0.2), dur=70)), 60)


@pytest.mark.parametrize("time", [{"dt": 0.25}, {"dt": "months", "start": "2020-01-31"}, {"dt": "weeks", "start": 0}])
@pytest.mark.parametrize("periods", [1, 70])
def test_a_simulation_without_an_end_lasts_as_long_as_the_block(time, periods):
    found = one_run(ss.Sim, SMALL | time | {"diseases": "sis"}, ["n_infected"], periods=periods)["n_infected"]
    hand = by_hand(ss.Sim(SMALL | time, diseases="sis", dur=80))
    assert_array_equal(found, hand.sis_n_infected.values[:periods])


def town(n_agents=300, spread=0.1, illness=6, contacts=10):
    sir = ss.SIR(beta={"random": ss.perday(spread)}, dur_inf=ss.normal(ss.days(illness), ss.days(1)), init_prev=0.05)
    return ss.Sim(DAILY, n_agents=n_agents, diseases=sir, networks=ss.RandomNet(n_contacts=contacts), dur=20)


class Town(ss.Sim):
    def __init__(self, spread=0.1, **kwargs):
        super().__init__(DAILY, dur=20, **kwargs)
        self.spread = spread

    def init(self, **kwargs):
        self.pars.diseases = ss.SIS(beta=ss.perday(self.spread), init_prev=0.05)
        return super().init(**kwargs)


def seeded(spread, n_agents, seed):
    sim = town(n_agents, spread)
    sim.pars.update(rand_seed=seed, verbose=0)
    return sim.run()


class Bare(ss.Sim):
    pass


def with_tables(sir=True, own={"spread": 0.1, "illness": 3}):  # noqa: B006
    return town(**own)


def from_table(pars):
    return town(**pars)


@pytest.mark.parametrize(
    ("model", "params", "hand"),
    [
        (town, {"spread": 0.05}, lambda: town(spread=0.05)),
        (town, {"sir.beta.random": 0.05, "sir.dur_inf.loc": 3}, lambda: town(spread=0.05, illness=3)),
        (town, {"sir.dur_inf": 3, "randomnet.n_contacts": 4}, lambda: town(illness=3, contacts=4)),
        (lambda: town(), {"n_agents": 200}, lambda: town(200)),
        (Town, {"spread": 0.05, "n_agents": 200}, lambda: Town(0.05, n_agents=200)),
        (Town, {"sis.beta": 0.05}, lambda: Town(0.05)),
        (seeded, {"spread": 0.05, "n_agents": 200}, lambda: town(200, 0.05)),
        (with_tables, {"own.spread": 0.05, "sir.dur_inf": 4}, lambda: town(spread=0.05, illness=4)),
        (town, {"diseases.sir.beta.random": 0.05, "stop": "2024-04-01"}, lambda: town(spread=0.05)),
        (
            Bare,
            DAILY
            | {"networks": {"type": "random"}, "diseases": {"type": "sis", "beta": {"type": "perday", "value": 1}}}
            | {"diseases.beta": 0.1, "sis.init_prev": 0.05},
            Town,
        ),
        (from_table, {"spread": 0.05}, lambda: town(spread=0.05)),
        (ss.demo, {"run": False, "n_agents": 200}, lambda: ss.demo(run=False, n_agents=200)),
    ],
)
def test_a_users_function_or_class(model, params, hand):
    found = one_run(model, params, [], periods=15)
    results = by_hand(hand())
    assert len(found) > 4 and any(np.ptp(path) for path in found.values())
    for name, path in found.items():
        assert_array_equal(path, results[name].values[:15], name)


def test_a_function_of_hpcabms_own_form_may_use_starsim(out):
    def own(p, b, r):
        return {"ill": by_hand(town(), int(r.integers(2**31))).sir_n_infected.values[: b.periods]}

    assert simulate(own, out).min() > 0


class Halt(ss.Analyzer):
    def step(self):
        self.sim.complete = self.ti == 4


def test_a_run_that_a_module_ends_has_stopped_early():
    def halting():
        return Town(analyzers=Halt())

    whole = by_hand(Town()).sis_cum_infections.values
    held = one_run(halting, {}, ["cum_infections"], periods=8, after_stop="hold")["cum_infections"]
    assert_array_equal(held, whole[[0, 1, 2, 3, 4, 4, 4, 4]])
    with pytest.raises(StoppedEarly, match="after 5 of 8"):
        one_run(halting, {}, ["cum_infections"], periods=8)


class Masks(ss.Intervention):
    def __init__(self, **kwargs):
        super().__init__()
        self.define_pars(uptake=0.5)
        self.update_pars(**kwargs)
        self.wearing = ss.bernoulli(p=self.pars.uptake)

    def step(self):
        self.sim.diseases.sis.rel_sus[self.wearing.filter()] = 0


SIR = SMALL | {"diseases": "sir"}


@pytest.mark.parametrize(
    ("model", "params", "output", "message"),
    [
        (ss.Sim, SIR | {"n_agnets": 5}, "n_alive", "no 'n_agnets'. Did you mean 'n_agents'"),
        (ss.Sim, SIR | {"beta": 0.1}, "n_alive", '"sir.beta"'),
        (ss.Sim, SIR | {"sir.bet": 0.1}, "n_alive", "no parameter 'bet'. Did you mean 'beta'"),
        (ss.Sim, SIR | {"seir.beta": 0.1}, "n_alive", "no module of the simulation. Did you mean 'sir'"),
        (ss.Sim, SIR | {"sir.dur_inf.sd": 1}, "n_alive", "no parameter 'sd'. Did you mean 'std'"),
        (ss.Sim, SIR | {"sir.dur_inf": {"type": "normal", "mean": 3}}, "n_alive", "normal takes no 'mean'"),
        (ss.Sim, SIR | {"sir.beta": {"type": "per_day", "value": 1}}, "n_alive", "Did you mean 'perday'"),
        (ss.Sim, SMALL | {"diseases": "measels"}, "n_alive", "Did you mean 'measles'"),
        (ss.Sim, SIR | {"rand_seed": 1}, "n_alive", "its own 'rand_seed'"),
        (ss.Sim, SIR, "n_infectd", "no result 'n_infectd'. Did you mean 'sir.n_infected'"),
        (ss.Sim, SMALL | {"diseases": ["sir", "sis"]}, "n_infected", "any of sir.n_infected, sis.n_infected"),
        (ss.Sim, SIR | {"dur": 2}, "n_alive", "has 3 steps, and block 1 needs 4"),
        (ss.Sim, SMALL | {"diseases": {"type": "sir", "dt": 0.5}}, "n_infected", "timeline of its own"),
        (town, {"sir.beta": 0.1}, "n_alive", 'as in "sir.beta.random"'),
        (ss.Sim, SIR | {"sir": {"beta": 1}}, "n_alive", 'in quotes, as in "sir.beta"'),
        (town, {"sprad": 0.1}, "n_alive", "Did you mean 'spread'"),
        (lambda: town().init(), {}, "n_alive", "too late to seed"),
        (lambda: Town(interventions=Masks()), {"masks.uptake": 0.1}, "n_alive", "constructor of Masks uses it"),
        (lambda: None, {}, "n_alive", "returned NoneType"),
    ],
)
def test_mistakes_are_named(model, params, output, message):
    with pytest.raises(hpcabm.InputError, match=message):
        one_run(model, params, [output])


def dated(first, frequency):
    frame = pd.DataFrame({"date": pd.date_range(first, periods=5, freq=frequency), "n_infected": np.arange(5.0)})
    return {"path": frame, "time": "date", "outputs": ["n_infected"]}


def test_dated_data_are_held_against_the_timeline_and_the_advice_works(tmp_path):
    model = {"name": ss.Sim, "options": DAILY | {"diseases": "sis"}}
    with pytest.raises(hpcabm.InputError, match=r'dt = { type = "weeks", value = 1 }'):
        simulate(model, tmp_path / "a", data=dated("2024-03-01", "7D"))
    with pytest.raises(hpcabm.InputError, match=r"at 2024-03-01, but block 1 .* at 2024-03-02.*burn_in"):
        simulate(model, tmp_path / "b", data=dated("2024-03-02", "D"))
    later = simulate(model | {"burn_in": 1}, tmp_path / "c", data=dated("2024-03-02", "D"))
    hand = by_hand(ss.Sim(DAILY, diseases="sis"), SEEDS[0])
    assert_array_equal(later[0, 0, :, 0], hand.sis_n_infected.values[1:6])
    for number, (unit, frequency) in enumerate({"weeks": "7D", "months": "MS"}.items()):
        model["options"]["dt"] = {"type": unit, "value": 1}
        assert simulate(model, tmp_path / str(number), data=dated("2024-03-01", frequency)).shape[2] == 5


class Tests(ss.Analyzer):
    __test__ = False

    def init_results(self):
        super().init_results()
        self.define_results(ss.Result("n_tested"))

    def step(self):
        self.results.n_tested[self.ti] = self.ti


def growing():
    modules = {"demographics": [ss.Births(birth_rate=ss.peryear(900)), ss.Deaths()], "analyzers": Tests()}
    return ss.Sim(DAILY, diseases=ss.SIS(beta=ss.perday(0.03), init_prev=0.05), total_pop=900, **modules)


@pytest.mark.parametrize(("first", "burn_in"), [("2024-03-01", 0), ("2024-03-07", 0), ("2024-03-08", 1)])
def test_weekly_data_against_daily_steps(out, first, burn_in):
    ways = {"sis.new_infections": "sum", "births.new": "sum", "tests.n_tested": "sum", "births.cbr": "mean"}
    ways |= dict.fromkeys(["sis.n_infected", "sis.cum_infections", "sis.prevalence", "n_alive"], "last")
    model = {"name": growing, "steps_per_period": 7, "burn_in": burn_in, "summarize_by": {"n_tested": "sum"}}
    found = simulate(model, out, ways, data=dated(first, "7D"))[0, :, :, 0]
    hand = by_hand(growing(), SEEDS[0])
    for (name, way), path in zip(ways.items(), found, strict=True):
        daily = pd.Series(hand[name.replace(".", "_")].values[:42], pd.date_range("2024-03-01", periods=42))
        assert np.ptp(path) > 0
        np.testing.assert_allclose(path, daily.resample("7D").agg(way).iloc[burn_in : burn_in + 5], err_msg=name)


def test_a_result_that_is_neither_known_as_a_flow_nor_as_a_stock_is_refused():
    with pytest.raises(hpcabm.InputError, match=r'summarize_by = { "n_tested" = "sum" }'):
        one_run(growing, {}, ["n_tested"], steps_per_period=7)
    with pytest.raises(hpcabm.InputError, match="`summarize_by`, it has no result 'n_infectd'"):
        one_run(growing, {}, ["n_infected"], steps_per_period=7, summarize_by={"n_infectd": "mean"})
    with pytest.raises(hpcabm.InputError, match="are for Starsim"):
        one_run(lambda params, block, rng: {}, {}, [], steps_per_period=7)


def test_nothing_flows_after_a_stop_and_an_unfinished_period_is_missing():
    def found(**settings):
        return one_run(lambda: Town(analyzers=Halt()), {}, ["new_infections"], **settings)["new_infections"]

    new = by_hand(Town()).sis_new_infections.values
    assert new[4] > 0
    assert_array_equal(found(periods=7, after_stop="hold"), [*new[:5], 0, 0])
    assert_array_equal(found(periods=3, after_stop="hold", steps_per_period=3), [new[:3].sum(), new[3:5].sum(), 0])
    assert_array_equal(found(periods=2, after_stop="missing", steps_per_period=3), [new[:3].sum(), np.nan])


@pytest.mark.parametrize(
    ("first", "frequency", "dt", "steps", "message"),
    [
        ("2024-03-01", "7D", 1, 1, "steps_per_period = 7"),
        ("2024-03-01", "7D", 1, 8, "steps_per_period = 7"),
        ("2024-03-01", "7D", 8, 1, 'type = "weeks"'),
        ("2024-03-01", "MS", 1, 30, 'give dt = { type = "months"'),
        ("2024-03-04", "7D", 1, 7, "first period is at 2024-03-01"),
        ("2024-03-09", "7D", 1, 7, "the period begins at 2024-03-03"),
        ("2024-03-04", "4D", 1, 4, "first period is at 2024-03-01"),
        ("2024-03-01", "B", 1, 1, 'frequency = "daily"'),
    ],
)
def test_periods_that_drift_from_the_datas_are_refused(tmp_path, first, frequency, dt, steps, message):
    frame = pd.DataFrame({"date": pd.date_range(first, periods=30, freq=frequency), "n_infected": np.arange(30.0)})
    data = {"path": frame, "time": "date", "outputs": ["n_infected"]}
    model = {"name": ss.Sim, "options": DAILY | {"diseases": "sis", "dt": days(dt)}, "steps_per_period": steps}
    with pytest.raises(hpcabm.InputError, match=message):
        simulate(model, tmp_path / "a", data=data)
    if frequency == "B":
        assert simulate(model, tmp_path / "b", data=data | {"frequency": "daily"}).shape[2] == 42


@pytest.mark.verify
def test_workers_give_the_same_numbers(tmp_path, client):
    model = {"name": "starsim:Sim", "options": SIR}
    study = {"kind": "simulate", "runs": 3}
    job = hpcabm.Job(model=model, design={"periods": 5}, vary={"parameters.sir.beta": [0.05, 0.2]}, study=study)
    run(job, tmp_path / "alone")
    tree = run(job, tmp_path / "workers", client=client).tree
    assert_same_numbers(tmp_path / "alone", tmp_path / "workers")
    assert not tree["scenario_0/simulate"]["runs"].equals(tree["scenario_1/simulate"]["runs"])
