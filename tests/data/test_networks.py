import networkx
import numpy as np
import pandas as pd
import pytest

import hpcabm
from hpcabm.driver.description import Plan
from tests.helpers import edit, real_data, run

PEOPLE = pd.DataFrame(
    [(v, who, 1, 0) for v, names in {"n": "abc", "s": "de"}.items() for who in names],
    columns=["village", "who", "t", "adopted"],
)
DATA = {"path": PEOPLE, "block": "village", "unit": "who", "time": "t", "outputs": "adopted"}


def job(model="cascade", **tables):
    return hpcabm.Job(model=model, parameters={"p": 0.1, "q": 0.1}, study="simulate", **tables)


def networks(**tables):
    return Plan.of_job(job(**tables)).scenarios[0].panel.networks


def ties(tmp_path, text, **settings):
    (tmp_path / "ties.csv").write_text(text)
    return {"network": {"path": tmp_path / "ties.csv", **settings}}


@pytest.mark.parametrize("text", ["source,target\nc,a\nc,a\nb,b\ne,d", "Village,source,target\nn,c,a\nn,c,a\ns,e,d"])
def test_each_block_gets_its_own_ties_with_repeats_and_loops_dropped(tmp_path, text):
    north, south = networks(data=DATA | ties(tmp_path, text))
    assert (north.nodes, north.edges.tolist(), south.edges.tolist()) == (3, [[0, 2], [2, 0]], [[0, 1], [1, 0]])
    north, _ = networks(data=DATA | ties(tmp_path, text, directed=True))
    assert [north.neighbours(node).tolist() for node in range(3)] == [[], [], [0]]


def test_one_network_serves_all_blocks_of_a_design(tmp_path):
    first, second = networks(design={"blocks": 2, "periods": 3} | ties(tmp_path, "source,target\n10,9\n9,2.0", nodes=4))
    assert first is second
    assert sorted(first.to_networkx().edges) == [(0, 1), (1, 2)]
    assert first.nodes == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target\na,b\nc,d", "line 3: c and d are not both units of one block"),
        ("village,source,target\nn,a,z", "line 2: a and z are not both units of their block"),
        ("village,source,target\nw,a,b", "line 2: the study has no block w"),
        ("from,to\na,b", "line 1: there is no column 'source'"),
        ("source,target\na,", "line 2: column 'target' is empty"),
    ],
)
def test_a_bad_edge_list_is_refused(tmp_path, text, message):
    with pytest.raises(hpcabm.InputError, match=f"ties.csv, {message}"):
        networks(data=DATA | ties(tmp_path, text))


@pytest.mark.parametrize("generator", ["erdos_renyi", "barabasi_albert", "watts_strogatz"])
def test_generated_graphs_have_the_mean_degree_asked_for(generator):
    network = {"generator": generator, "degree": 6, "per_block": True}
    first, second = networks(design={"blocks": 2, "units": 2000, "periods": 1, "network": network})
    assert len(first.targets) / 2000 == pytest.approx(6, abs=0.25)
    assert first.edges.tolist() != second.edges.tolist()


def test_a_users_model_gets_the_network_and_the_store_keeps_it(tmp_path, out, client):
    (tmp_path / "degree.py").write_text(
        "def simulate(params, block, rng):\n"
        "    return {'adopted': [[len(block.network.neighbours(unit)) for unit in range(block.units)]]}\n"
    )
    tables = {
        "model": f"{tmp_path}/degree.py:simulate",
        "data": DATA | ties(tmp_path, "source,target\na,b\na,c", directed=True),
    }
    first = run(job(**tables), out, client=client).tree["scenario_0/simulate"]["runs"].values
    np.testing.assert_array_equal(first.reshape(2, 3), [[2, 0, 0], [0, 0, np.nan]])
    (out / "scenario_0/simulate/mark/c.0").unlink()
    np.testing.assert_array_equal(hpcabm.resume(out, workers=0).tree["scenario_0/simulate"]["runs"], first)
    edit(tmp_path / "ties.csv", "a,c", "c,a")
    with pytest.raises(hpcabm.InputError, match="the network of block n differs"):
        run(job(**tables), out)


def test_the_real_networks_match_their_descriptions():
    villages = real_data("korean_family_planning")
    data = {"path": villages / "panel.csv", "block": "village", "unit": "person", "time": "t", "outputs": "adopted"}
    found = networks(data=data | {"network": villages / "edges.csv"})
    assert (sum(n.nodes for n in found), sum(len(n.targets) for n in found) // 2) == (1047, 3025)
    assert sum(networkx.number_of_isolates(n.to_networkx()) for n in found) == 20
    (lastfm,) = networks(design={"periods": 1, "network": real_data("lastfm_network/edges.csv")})
    assert (lastfm.nodes, len(lastfm.targets) // 2, np.diff(lastfm.starts).max()) == (7624, 27_806, 216)


def test_numbers_spelt_in_other_ways_are_the_same_node_and_a_stray_word_is_none(tmp_path):
    (network,) = networks(design={"periods": 1} | ties(tmp_path, "source,target\n1,1e+05\n100000,2"))
    assert network.neighbours(2).tolist() == [0, 1]
    with pytest.raises(hpcabm.InputError, match="line 3: most nodes are numbers, but one is 'NA'"):
        networks(design={"periods": 1} | ties(tmp_path, "source,target\n1,2\n3,NA"))


@pytest.mark.parametrize("generator", ["erdos_renyi", "barabasi_albert", "watts_strogatz"])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nodes": 2 * 10**9, "degree": 2}, "2,000,000,000 network nodes, and the limit is 5,000,000. Use fewer"),
        ({"nodes": 10**400, "degree": 2}, "network nodes, and the limit"),
        ({"nodes": 10**6, "degree": 10**5}, "50,000,000,000 generated ties, .* Lower `degree`"),
        ({"nodes": 10**5, "degree": 2, "per_block": True}, "100,000,000 network nodes, .* share one network"),
        ({"nodes": 1000, "degree": 100, "per_block": True}, "50,000,000 generated ties, .* share one network"),
    ],
)
def test_a_network_too_large_to_generate_is_refused(generator, settings, message):
    with pytest.raises(hpcabm.InputError, match=f"design.network has .*{message}"):
        networks(design={"blocks": 1000, "periods": 1, "network": {"generator": generator, **settings}})


def test_blocks_that_share_a_network_count_it_once():
    network = {"generator": "watts_strogatz", "degree": 2, "nodes": 1000}
    assert len(networks(design={"blocks": 6000, "periods": 1, "network": network})) == 6000


def test_an_edge_list_with_too_many_isolated_nodes_is_refused(tmp_path):
    with pytest.raises(hpcabm.InputError, match=r"ties\.csv has 2,000,000,000 network nodes.*Lower `nodes`"):
        networks(design={"periods": 1} | ties(tmp_path, "source,target\n1,2", nodes=2 * 10**9))


@pytest.mark.parametrize(
    ("has_units", "given", "advice", "mended"),
    [
        (False, {"degree": 2}, "Add `nodes`", {"degree": 2, "nodes": 6}),
        (True, {"degree": 2, "nodes": 9}, "Remove `nodes`", {"degree": 2}),
        (True, {"degree": 6}, "Lower `degree`", {"degree": 4}),
        (True, {"degree": 3}, "Give an even `degree`", {"degree": 2}),
    ],
)
def test_the_advice_on_a_generated_network_works(has_units, given, advice, mended):
    def generated(settings):
        design = {"periods": 2, "network": {"generator": "watts_strogatz", **settings}}
        return networks(design=design | ({"units": 6} if has_units else {}))[0]

    with pytest.raises(hpcabm.InputError, match=advice):
        generated(given)
    network = generated(mended)
    assert (network.nodes, len(network.targets)) == (6, 6 * mended["degree"])
