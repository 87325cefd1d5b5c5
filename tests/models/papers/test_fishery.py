"""The example fishery, against closed forms and slow, plain ways to the same numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, optimize, special, stats
from scipy.spatial.distance import cdist

pytestmark = pytest.mark.more
COLUMNS = ["day", "fisher", "x", "y", "catch", "towing", "at_sea", "km"]


@pytest.fixture
def fishery(example):
    return example("fishery")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def trips_of(fishery, heuristic, rng, *, exploration=0.2, reach=5, capacity=5000.0, growth=0.5, days=365):
    code = fishery.HEURISTICS.index(heuristic)
    return pd.DataFrame(fishery.voyages(code, exploration, reach, 3, capacity, growth, 0.0, days, rng), columns=COLUMNS)


def test_fish_diffuse_by_the_laplacian_and_grow_logistically(fishery, rng):
    fish = rng.uniform(0, 5000, (40, 50))
    moved = fish + 0.003 * ndimage.laplace(fish, mode="nearest")
    np.testing.assert_allclose(fishery.grow_and_move(fish, 5000.0, 0.0, 0.003), moved)
    grown = fish
    for _ in range(365):
        grown = fishery.grow_and_move(grown, 5000.0, 0.8, 0.0)
    np.testing.assert_allclose(grown, 5000 / (1 + (5000 / fish - 1) * np.exp(-0.8)), rtol=2e-3)


@pytest.mark.parametrize("fish", [0.0, 60.0, 130.0, 1000.0, 9000.0])
@pytest.mark.parametrize("km", [10.0, 233.0, 471.0])
def test_a_trip_is_that_of_towing_hour_by_hour(fishery, fish, km):
    catch = hours = 0
    while catch < 100 and km / 5 + hours + 1 <= 120:
        catch = min(100, catch + 0.01 * (fish - catch))
        hours += 1
    at_sea = hours + 2 * km / 5
    profit = 10 * catch - 0.01 * (20 * km + 5 * hours)
    assert fishery.trip(fish, km) == pytest.approx((catch, hours, at_sea, profit / at_sea))


def test_no_cell_gives_more_than_it_had_and_no_boat_is_in_two_places(fishery, rng):
    for heuristic in fishery.HEURISTICS:
        trips = trips_of(fishery, heuristic, rng, capacity=1000.0, growth=0.0)
        assert trips["x"].between(0, 39).all() and trips["y"].between(0, 49).all()
        assert trips.groupby(["x", "y"])["catch"].sum().max() <= 1000 + 1e-6
        busy = trips["at_sea"] + 12
        hours_before = busy.groupby(trips["fisher"]).cumsum() - busy
        assert (abs(hours_before / 24 - trips["day"]) < 1).all()


def test_random_boats_fish_everywhere_alike(fishery, rng):
    trips = trips_of(fishery, "random", rng, days=1825)
    assert stats.chisquare(np.bincount((50 * trips["x"] + trips["y"]).astype(int), minlength=2000)).pvalue > 0.001


def test_perfect_boats_choose_by_softmax(fishery, rng):
    trips = trips_of(fishery, "perfect", rng, capacity=1e12, days=30)
    assert (trips["km"] == 10).all()  # An hour there earns $199.5, and in the next cells $149.
    weights = np.array([1.0, 0.0, 3.0, 6.0])
    counts = np.bincount([fishery.weighted(weights, rng) for _ in range(10_000)])
    assert counts / 10_000 == pytest.approx(weights / 10, abs=0.02)


def test_a_bandit_explores_at_its_rate(fishery, rng):
    memory = np.zeros((3, 3))
    x, y = np.transpose([fishery.bandit(39, 0, 10.0, memory, 0.2, rng) for _ in range(10_000)])
    assert np.mean((x >= 27) & (y <= 16)) == pytest.approx(0.8 + 0.2 / 9, abs=0.015)


def test_an_imitator_explores_within_reach_or_follows_the_better_friend(fishery, rng):
    spots = np.array([[10, 10], [30, 5], [30, 40], [0, 49]])
    profits = np.array([1.0, 2.0, 3.0, 9.0])
    x, y = np.transpose([fishery.imitate(0, np.array([1, 2]), spots, profits, 0.2, 5, rng) for _ in range(10_000)])
    follows = (x == 30) & (y == 40)
    assert follows.mean() == pytest.approx(0.8, abs=0.015)
    assert set(x[~follows]) == set(y[~follows]) == set(range(5, 16))


@pytest.mark.verify
def test_annealing_boats_stay_only_while_they_earn_the_mean(fishery, rng):
    trips = trips_of(fishery, "annealing", rng, days=60)
    trips["profit"] = (10 * trips["catch"] - 0.2 * trips["km"] - 0.05 * trips["towing"]) / trips["at_sea"]
    latest = trips.pivot(columns="fisher", values="profit").ffill().fillna(0)
    steps = trips.groupby("fisher")[["x", "y"]].diff(-1).abs().max(axis=1).dropna()
    content = (trips["profit"] >= latest.mean(axis=1))[steps.index]
    assert steps[content].max() == 0
    assert steps[~content].max() == 10
    assert (steps[~content] > 0).mean() > 0.9


def test_gravity_pulls_towards_the_boat_that_earns(fishery, rng):
    spots = np.full((100, 2), 20)
    spots[1] = 35, 20
    profits = np.zeros(100)
    profits[1] = 7
    moves = [fishery.gravitate(0, spots, profits, np.zeros(2), rng) for _ in range(5000)]
    assert np.mean(moves, axis=0) == pytest.approx([20 + fishery.GRAVITY / 2, 20], abs=0.1)


def test_the_nearest_neighbour_goes_to_the_peak_of_its_regression(fishery, rng):
    cells = np.indices((40, 50)).reshape(2, -1).T
    visits = cells[rng.integers(2000, size=30)]
    profits = rng.permutation(30).astype(float)
    predicted = np.zeros(2000, np.int32)
    gaps = np.full(2000, 10**6, np.int32)
    for count, (visit, profit) in enumerate(zip(visits, profits, strict=True), 1):
        x, y = fishery.nearest_neighbour(*visit, profit, predicted, gaps, rng)
        expected = profits[:count][::-1][cdist(cells, visits[:count][::-1]).argmin(axis=1)]  # The later of two as near.
        np.testing.assert_array_equal(predicted, 100 * expected)
        assert expected[50 * x + y] == expected.max()


def test_the_statistics_are_those_of_pandas_and_scipy(fishery, example, rng):
    trips = trips_of(fishery, "imitation", rng, days=730)
    found = example("logbook").yearly_statistics(trips.to_numpy(), fishery.KM, 100, 2)
    trips["area"] = 3 * np.digitize(trips["x"], [14, 27]) + np.digitize(trips["y"], [17, 34])
    year = trips[trips["day"] >= 365]
    totals = [year["catch"].sum(), year["towing"].sum(), year["km"].mean(), len(year) / 100, year["at_sea"].mean()]
    heat_map = year.groupby("area")["towing"].sum().reindex(range(9), fill_value=0) / year["towing"].sum()

    asked = year[year["fisher"] < 10]
    habit = []
    for row, day, fisher in asked[["day", "fisher"]].itertuples():
        earlier = (trips.index < row) & (trips["fisher"].values == fisher) & (trips["day"].values >= day - 365)
        habit.append(np.bincount(trips["area"].values[earlier], minlength=9))
    km = [part.mean() for strip in np.split(fishery.KM, [14, 27]) for part in np.split(strip, [17, 34], axis=1)]

    def loss(coefficients):
        utilities = coefficients[0] * np.array(km) / 100 + coefficients[1] * np.array(habit)
        return -special.log_softmax(utilities, axis=1)[np.arange(len(asked)), asked["area"]].sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-8)
    logit = [*best.x, 1 - best.fun / (len(asked) * np.log(9))]
    assert [values[1] for values in found.values()] == pytest.approx([*totals, *heat_map, *logit], rel=1e-3)


def test_an_unknown_heuristic_is_named(fishery, rng):
    with pytest.raises(ValueError, match=r"no heuristic 'luck'\. Choose one of random"):
        fishery.fishery({"heuristic": "luck"}, None, rng)


@pytest.mark.parametrize("option", [{"areas": 0}, {"areas": 41}, {"reach": -1}, {"reach": 2.5}])
def test_an_option_that_would_leave_the_map_is_refused(fishery, rng, option):
    with pytest.raises(ValueError, match="whole number from 1 to 40"):
        fishery.fishery(fishery.fishery.defaults | {"heuristic": "bandit"} | option, None, rng)
