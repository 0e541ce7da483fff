import json
import threading

import httpx
import pytest

from fracepi.web._server import address, build_server, listen


@pytest.fixture(scope="session")
def explorer():
    """The address of an explorer that runs in a thread of this process."""
    server = build_server("seir")
    with listen(0) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield address(listener)
        server.should_exit = True
        thread.join()


class Client(httpx.Client):
    def ask(self, path, /, **body):
        return self.post(f"api/{path}", json=body).json()

    def task(self, name, /, **body):
        """A task's last line, which is its result or its error."""
        return json.loads(self.post(f"api/tasks/{name}", json=body).text.splitlines()[-1])


@pytest.fixture(scope="session")
def client(explorer):
    with Client(base_url=explorer, timeout=120, trust_env=False) as connection:
        yield connection
