"""Coupling graphs as devices' makers, libraries and people save them."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from qiskit.transpiler import CouplingMap
from support.commands import call, summary
from support.molecules import CASES

from liepool import InputError
from liepool.circuits.coupling import as_coupling

EDGES = [(0, 1), (1, 2), (1, 3), (3, 4)]
TREE, LINES = "0-1,1-2,1-3,3-4", "0 1\n1 2\n1 3\n3 4\n"
DEVICE, GRAPH = CouplingMap(EDGES + [edge[::-1] for edge in EDGES]), nx.Graph(EDGES)
WEIGHTED = nx.Graph([(*edge, {"weight": 0.5}) for edge in EDGES])


@pytest.fixture
def read(tmp_path):
    def coupling_of(text):
        (tmp_path / "graph").write_text(text)
        return as_coupling(tmp_path / "graph")

    return coupling_of


@pytest.mark.parametrize(
    "text",
    [
        *(str(DEVICE), repr(DEVICE), str(DEVICE.get_edges()), f"Coupling map: {DEVICE}", f"My device\n{DEVICE}"),
        *(str(np.array(EDGES)), repr(np.array(EDGES)), str([tuple(edge) for edge in np.array(EDGES)])),
        *(str(GRAPH.edges), repr(WEIGHTED.edges(data=True)), str(nx.to_dict_of_lists(GRAPH))),
        *("\n".join(nx.generate_edgelist(WEIGHTED, data=data)) for data in (True, False, ["weight"])),
        "\n".join(nx.generate_edgelist(GRAPH, ",")),
        json.dumps(nx.node_link_data(WEIGHTED), indent=1),
        json.dumps(EDGES, indent=2),
        # The keys of IBM's configuration, and of its properties.
        json.dumps({"n_qubits": 5, "gates": [{"name": "x", "coupling_map": [[0], [1]]}], "coupling_map": EDGES}),
        json.dumps({"gates": [{"qubits": [0], "gate": "x"}, *({"qubits": edge, "gate": "cx"} for edge in EDGES)]}),
        *(nx.to_pandas_edgelist(WEIGHTED).to_csv(index=index) for index in (True, False)),
        pd.DataFrame(EDGES).to_csv(),
        pd.DataFrame(EDGES, columns=["erstes", "zweites"]).to_csv(index=False, sep=";"),
        pd.DataFrame(EDGES, columns=["control", "target"]).assign(ns=300).iloc[:, ::-1].to_csv(sep="\t"),
        *(f"{header}\n{LINES}" for header in ("5", "4", "5\n4", "qubits: 5", "# 5 4", "A tree\nq0 q1")),
        "5 4\n" + LINES.replace("\n", " 1\n"),
        *(f"{header}\n{LINES}" for header in ("5 qubits", "My device: 5 qubits, 4 edges", "nodes=5 edges=4")),
        "Control Qubit;Target Qubit;error\n" + LINES.replace(" ", ";").replace("\n", ";0,01\n"),
        "source target weight\n" + LINES.replace("\n", " 2\n"),
        "".join(f"{a:.18e} {b:.18e}\n" for a, b in EDGES),  # As numpy.savetxt writes.
        str(DEVICE.graph.weighted_edge_list()),
        LINES.replace(" ", "-"),
        TREE + "\n",
    ],
)
def test_a_graph_in_every_form_as_a_file_or_as_text(text, read):
    assert read(text) == as_coupling(text) == TREE


def test_saved_files():
    assert as_coupling(CASES / "graphs" / "ring.json") == as_coupling(nx.cycle_graph(20))
    for name in ("count-line.arch", "networkx.edgelist"):
        assert as_coupling(CASES / "graphs" / name) == "0-1,1-2,2-3,3-4"


def test_a_first_line_of_counts_is_never_an_edge(read):
    with pytest.raises(InputError, match="line 1: '5 4' may be an edge, or the numbers of qubits and of edges"):
        as_coupling(CASES / "graphs" / "counted.txt")
    assert read(f"source target\n5 4\n{LINES}") == read(f"{LINES}5 4") == TREE + ",4-5"
    assert read(f"5 5\n{LINES}2 4") == "0-1,1-2,1-3,2-4,3-4"
    assert read(f"5 6\n{LINES}2 4\n0 4") == "0-1,0-4,1-2,1-3,2-4,3-4"
    assert read(f"5 3\n{LINES}") == TREE + ",3-5"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"7\n{LINES}", "line 1: announces 7 qubits or edges, but 4 edges on 5 qubits follow"),
        (f"O 5\n{LINES}", "line 1: expected an edge"),
        (f"cx 4 5\n{LINES}", "line 1: expected an edge"),
        (f"edge=4,5\n{LINES}", "line 1: expected an edge.*put # before it"),
        *((f"source,target\n{cell},1\n1,2", "line 2: expected an edge") for cell in ("NaN", "n/a", "#N/A", "")),
        (str(pd.DataFrame([(1, 2), (2, 3)], columns=["source", "target"])), "line 2: .* name all columns"),
        ("0.0 1.0 0.0\n1.0 0.0 1.0\n0.0 1.0 0.0", "line 1: expected an edge"),
        ("[[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]", "edge 1: expected an edge"),
        ("0 1.5", "line 1: expected an edge"),
        (f"{LINES}the end", "line 5: expected an edge"),
        ("[[0, 1],\n[1, 2],\n", "may be truncated"),
        (str(np.arange(4000).reshape(-1, 2)), "is truncated"),
        ("[[0, 1, 0], [1, 0, 1], [0, 1, 0]]", "edge 1: expected an edge"),
        ('{"coupling_map": null}', "is no coupling graph"),
        ('{"a": {"edges": [[0, 1]]}, "b": {"edges": [[1, 2]]}}', "several different graphs"),
        ('{"edges": [[0, 1]], "edges": [[1, 2]]}', "has a key twice"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_unclear_is_refused_as_a_graph(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_graph_too_long_for_a_files_name_is_taken_on_the_command_line(tmp_path):
    options = [CASES / "labelled.txt", "--method=mb-adapt", "--max-parameters=1", "--out", tmp_path, "--coupling"]
    assert call("run", *options, "x" * 5000).returncode == 2
    assert call("run", *options, (CASES / "graphs" / "ring.json").read_text()).returncode == 0
    assert summary(tmp_path)["settings"]["coupling"] == as_coupling(nx.cycle_graph(20))
