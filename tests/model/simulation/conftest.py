import pytest

import fracepi


@pytest.fixture
def build():
    """A model from its tables, each a dict."""

    def model(initial, **tables):
        first = next(iter(initial))
        empty = fracepi.loads(f'[initial]\n"{first}" = 0\n[equations]\n"{first}" = 0')
        return empty.extend(
            {"initial": initial, **tables, "equations": {first: None} | tables.get("equations", {})}
        )

    return model


@pytest.fixture
def benchmark_seir(build):
    return build(
        {"S": 0.999, "E": 0, "I": 0.001, "R": 0},
        flows={"S -> E": "0.6 * S * I", "E -> I": "0.2 * E", "I -> R": "0.1 * I"},
        derivative={"operator": "caputo", "order": 0.9},
        until=200,
    )
