from itertools import combinations

import pytest

import fracepi
from fracepi.analysis import flow_diagram


def edges(result):
    return {(edge.source, edge.target): edge.rate for edge in result.graph.edges}


def test_flows_are_recovered_from_equations(analysed):
    assert edges(analysed("seir-with-births")) == {
        (None, "S"): "mu * N",
        ("S", "E"): "beta * S * I / N",
        ("E", "I"): "sigma * E",
        ("I", "R"): "gamma * I",
        **{(name, None): f"mu * {name}" for name in "SEIR"},
    }


def test_shedding_is_neither_a_flow_of_people_nor_an_infection(analysed):
    kinds = {(edge.source, edge.target): edge.kind for edge in analysed("cholera").graph.edges}
    assert (kinds["S", "I"], kinds["I", "B"], kinds["I", None]) == ("infection", "shedding", "flow")


def test_sources_sinks_and_cycles(analysed):
    italy = analysed("italy-sidarthe").graph
    assert (italy.sources, italy.sinks, italy.cycles) == (("S",), ("H", "E"), ())
    assert analysed("wuhan-tracing").graph.cycles == (("S", "Sq"),)
    assert set(analysed("leaky-vaccine").graph.cycles) == {("S", "V"), ("S", "I"), ("S", "V", "I")}


def test_the_cycles_of_a_complete_graph_are_cut_short(analyze):
    names = [f"x{i}" for i in range(12)]
    flows = [f'"{a} -> {b}" = "{a}"' for a in names for b in names if a != b]
    model = fracepi.loads("\n".join(["[initial]", *(f"{name} = 1" for name in names), "[flows]", *flows]))
    graph = analyze(model).graph
    assert len(set(graph.cycles)) == 50
    assert {text.get_text() for text in graph.plot().axes[0].texts} == set(names)


@pytest.mark.parametrize("name", ["china-quarantine", "italy-sidarthe", "leaky-vaccine"])
def test_the_diagram_shows_every_name_and_rate_without_overlap(name, textbook, analysed):
    figure = flow_diagram(textbook(name))
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    graph = analysed(name).graph
    assert len(texts) == len(graph.compartments) + len(graph.edges)
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(texts, 2))
