import pytest

import fracepi


@pytest.fixture
def scalar():
    """`scalar("-y", operator="caputo", order=0.8)` is the model D y = -y, y(0) = 1, up to t = 1."""

    def build(rate="-k * y", *, y0=1, until=1, k=1, tables=None, **derivative):
        model = fracepi.loads(
            f'until = {until}\n[parameters]\nk = {k}\n[initial]\ny = {y0}\n[equations]\ny = "{rate}"'
        )
        return model.extend({"derivative": derivative, **(tables or {})})

    return build
