"""Who gets in. Every request passes here first, and every reply gets its headers here."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_REQUEST_BYTES = 1_000_000  # several times the largest protocol, however JSON spells it

_HEADERS = {
    # Plotly styles its plots inline. No script but the page's own files may run.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Lets in only requests to `http://127.0.0.1:PORT/TOKEN/…` that no other site has sent.

    The token is in the path and not in a cookie, because a browser would also send a cookie to
    other users' servers on the same computer.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        if port == 80:  # Browsers leave it out.
            self._hosts |= {"127.0.0.1", "localhost"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self._refusal(scope) or self._app
        await answer(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        # A site can make its own name lead to this computer, but cannot change the Host header.
        host = ", ".join(headers.getlist("host")).lower()
        if host not in self._hosts:
            return _refused(403, "The workbench answers only as 127.0.0.1 or localhost.")
        if any(origin != f"http://{host}" for origin in headers.getlist("origin")):
            return _refused(403, "The workbench takes no request from another site.")
        given = scope["path"].removeprefix("/").split("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return _refused(403, "Use the whole address that `seqdesign open` printed.")
        if int(headers.get("content-length", 0)) > MAX_REQUEST_BYTES:
            return _refused(413, f"A request may have {MAX_REQUEST_BYTES:,} bytes at most.")
        if "transfer-encoding" in headers:
            return _refused(411, "A request must state its length.")
        return None


def _refused(status: int, reason: str) -> PlainTextResponse:
    """The connection is closed, so that no more of the request is read."""
    return PlainTextResponse(reason, status, {"Connection": "close"})
