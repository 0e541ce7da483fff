"""What every test shares: no network, a cache of the suite's own, and the command line in-process."""

import contextlib
import io
import ipaddress
import json
import os
import socket
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

# Set on import, before any module reads it. The cache is kept between runs, so that the solver is compiled
# once, and holds no download, because none can succeed.
os.environ["FRACEPI_CACHE"] = str(ROOT / ".pytest_cache" / "fracepi")


def is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """Data sets come from local copies or nowhere, in this process and in those that it starts."""
    connect = socket.socket.connect

    def connect_locally(self, address):
        if self.type == socket.SOCK_STREAM and isinstance(address, tuple) and not is_loopback(address[0]):
            raise ConnectionRefusedError(f"Tests may not connect to {address[0]}.")
        return connect(self, address)

    copies = SHARED / "data" if SHARED.is_dir() else tmp_path_factory.mktemp("no-data")
    with pytest.MonkeyPatch.context() as patch, socket.socket() as dead_end:
        # The proxy is a port that we hold and never listen on.
        dead_end.bind(("127.0.0.1", 0))
        for spelling in (str.lower, str.upper):
            for name in ("http_proxy", "https_proxy", "all_proxy"):
                patch.setenv(spelling(name), f"http://127.0.0.1:{dead_end.getsockname()[1]}")
            patch.setenv(spelling("no_proxy"), "127.0.0.1,localhost,::1")
        patch.setenv("FRACEPI_DATA", str(copies))
        patch.setattr(socket.socket, "connect", connect_locally)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values that is kept beside the repository."""
    if not SHARED.is_dir():
        pytest.skip("needs the folder of public data files beside the repository")
    return SHARED


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output of a command that succeeded, read as strict JSON."""
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def cli(monkeypatch):
    """`cli("simulate", "sir", "--json")` gives `.code`, `.out`, `.err` and `.json`. A bug is raised."""
    from fracepi.cli import main

    monkeypatch.setenv("FRACEPI_DEBUG", "1")

    def run(*args):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main([str(arg) for arg in args])
        return Outcome(code, out.getvalue(), err.getvalue())

    return run
