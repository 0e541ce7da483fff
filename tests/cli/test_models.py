from fracepi.model import models


def test_every_built_in_is_listed_with_its_description(cli):
    listing = cli("models")
    assert listing.code == 0
    for name, description in models().items():
        assert any(line.startswith(name) and description in line for line in listing.out.splitlines())


def test_the_json_gives_states_and_parameters(cli):
    sir = next(model for model in cli("models", "--json").json["models"] if model["name"] == "sir")
    assert (sir["states"], sir["parameters"]["gamma"]) == (["S", "I", "R"], 0.1)
