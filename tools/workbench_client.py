"""Starting `seqdesign open`, and asking it what its page does."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

_PATIENCE = 600  # s. The first design compiles the kernels.
_TIME_TO_END = 30  # s


@dataclass(frozen=True)
class Workbench:
    """A running server, at the `address` that it printed."""

    address: str
    process: subprocess.Popen[str]

    def connect(self) -> closing[HTTPConnection]:
        return closing(HTTPConnection(urlsplit(self.address).netloc, timeout=_PATIENCE))

    @property
    def prefix(self) -> str:
        """The start of every path, with the token."""
        return urlsplit(self.address).path

    def get(self, name: str) -> bytes:
        with self.connect() as connection:
            connection.request("GET", self.prefix + name)
            return connection.getresponse().read()

    def events(self, name: str, **request: Any) -> Iterator[dict[str, Any]]:
        """Each event of the reply as it comes, with the reply's HTTP `status`."""
        with self.connect() as connection:
            connection.request("POST", f"{self.prefix}api/{name}", json.dumps(request).encode())
            with connection.getresponse() as response:
                for line in response:
                    yield json.loads(line) | {"status": response.status}

    def ask(self, name: str, **request: Any) -> dict[str, Any]:
        """The reply's last event."""
        return list(self.events(name, **request))[-1]


@contextmanager
def running_workbench(
    folder: Path,
    arguments: Sequence[str] = ("--no-browser",),
    program: Sequence[str | Path] = (sys.executable, "-m", "seqdesign"),
    variables: Mapping[str, str] | None = None,
) -> Iterator[Workbench]:
    """`seqdesign open` in `folder`. It is ended as by Ctrl-C."""
    command = [*program, "open", *arguments]
    with subprocess.Popen(
        command, cwd=folder, env=variables, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout is not None
            address = process.stdout.readline().strip()
            if not address:
                raise RuntimeError(f"{command} printed no address.")
            yield Workbench(address, process)
        finally:
            process.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
            try:
                process.wait(_TIME_TO_END)
            finally:
                process.kill()
