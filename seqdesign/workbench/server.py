"""The workbench's server: it listens on loopback, and ends its workers when it ends."""

import html
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

import uvicorn
from plotly.offline import get_plotlyjs
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route

from seqdesign.common.errors import InputError
from seqdesign.common.version import __version__
from seqdesign.jobs.init import starters
from seqdesign.scanners.profile import bundled_profiles
from seqdesign.workbench.file_api import FileApi
from seqdesign.workbench.guard import Guard
from seqdesign.workbench.launch import Launch
from seqdesign.workbench.protocol_api import ProtocolApi
from seqdesign.workbench.replies import route
from seqdesign.workbench.shelf import Shelf
from seqdesign.workbench.worker import Worker
from seqdesign.workbench.worker_process import Event

_PAGE = Path(__file__).parent / "page"
# Windows takes these from its registry, where .js is often plain text.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# In s. A usual card is done within the first, and a new process takes about as long as the second.
_CARD_PATIENCE, _PREVIEW_PATIENCE = 1.5, 3.0
_TIME_TO_HANG_UP = 2  # s that open requests get after Ctrl-C


class AskedNothing(BaseModel):
    pass


def serve(launch: Launch, port: int, opens_browser: bool, announce: Callable[[str], None]) -> None:
    """Until Ctrl-C. `announce` is given the address. Port 0 stands for any free one."""
    token = secrets.token_urlsafe(32)
    with (
        _listening(port) as listener,
        tempfile.TemporaryDirectory(prefix="seqdesign-", ignore_cleanup_errors=True) as scratch,
    ):
        port, shelf = listener.getsockname()[1], Shelf(Path(scratch))
        designer = Worker(Path(scratch), _CARD_PATIENCE)
        previewer = Worker(Path(scratch), _PREVIEW_PATIENCE, is_background=True)
        writer = Worker(Path(scratch), _PREVIEW_PATIENCE)
        workers = (designer, previewer, writer)

        def stop_working() -> None:
            shelf.stop_opening()
            for worker in workers:
                worker.begin_closing()

        protocols = ProtocolApi(launch.folder, shelf, designer, writer)
        files = FileApi(launch.folder, shelf, previewer)
        app = Guard(_application(token, launch, protocols, files), port, token)
        server = _Server(app, stop_working)
        try:
            address = f"http://127.0.0.1:{port}/{token}/"
            designer.warm_up()
            previewer.warm_up()
            announce(address)
            if opens_browser:
                _open_browser(address, Path(scratch))
            server.run([listener])
        finally:
            stop_working()
            for worker in workers:
                worker.wait_until_closed()


class _Server(uvicorn.Server):
    """It stops the work at once on a signal, so that the requests which wait for it can end."""

    def __init__(self, app: Guard, on_signal: Callable[[], None]) -> None:
        config = uvicorn.Config(
            app,
            http="h11",
            ws="none",
            lifespan="off",
            log_level="error",  # Its log of requests would show the token.
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_TIME_TO_HANG_UP,
        )
        super().__init__(config)
        self._on_signal = on_signal

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """uvicorn's own would raise the signal again, before the scratch folder is removed."""
        self.should_exit = True
        self._on_signal()


def _application(token: str, launch: Launch, protocols: ProtocolApi, files: FileApi) -> Starlette:
    def start(request: AskedNothing) -> Event:
        return {
            "event": "start",
            "version": __version__,
            "folder": str(launch.folder.root),
            "target": launch.target,
            "scanner": launch.scanner,
            "starters": list(starters()),
            "scanners": bundled_profiles(),
            **launch.folder.listing(),
        }

    answers = [
        getattr(api, name)
        for api in (protocols, files)
        for name in vars(type(api))
        if not name.startswith("_")
    ]
    routes = [*map(route, [start, *answers]), Route("/", _page_file), Route("/{name}", _page_file)]
    return Starlette(routes=[Mount(f"/{token}", routes=routes)])


def _page_file(request: Request) -> Response:
    name = request.path_params.get("name", "index.html")
    if name == "plotly.js":
        return Response(get_plotlyjs(), media_type=_MEDIA_TYPES[".js"])
    for path in _PAGE.iterdir():
        if path.name == name and path.suffix in _MEDIA_TYPES:
            return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])
    return Response("There is no such file.", 404, media_type="text/plain")


@contextmanager
def _listening(port: int) -> Iterator[socket.socket]:
    # Only with its protocol named does asyncio send small replies without a delay.
    with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        # On Windows SO_REUSEADDR would let another user take the port over.
        option = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
        listener.setsockopt(socket.SOL_SOCKET, option, 1)
        try:
            listener.bind(("127.0.0.1", port))
            listener.listen()
        except OSError as error:
            raise InputError(
                f"--port {port}: {error.strerror}. Choose another, or leave it out for a free one."
            ) from None
        yield listener


def _open_browser(address: str, scratch: Path) -> None:
    """By way of a private file: other users can read the arguments that start a browser."""
    link, forward = html.escape(address), scratch / "open.html"
    forward.write_text(
        f'<!DOCTYPE html><meta http-equiv="refresh" content="0;url={link}">'
        f'<a href="{link}">Open the workbench</a>',
        encoding="utf-8",
    )
    # A text browser does not return until it is closed.
    threading.Thread(target=webbrowser.open, args=[forward.as_uri()], daemon=True).start()
