"""What every request and reply passes: the check of the host's name, and the browser's rules."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_NOTHING_ELSE = "default-src 'none'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
REPORT_POLICY = f"{_NOTHING_ELSE}; style-src 'unsafe-inline'; form-action 'none'"
_HEADERS = {
    "Content-Security-Policy": (
        f"{_NOTHING_ELSE}; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "form-action 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Guard:
    """`local_name` is given on loopback, where a foreign page could point its own name at us."""

    def __init__(self, app: ASGIApp, local_name: str | None) -> None:
        self.app, self.local_name = app, local_name

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self.app
        if self.local_name and not _is_local(Headers(scope=scope).get("host", ""), self.local_name):
            app = PlainTextResponse(
                "On a loopback address the explorer answers only to localhost. "
                "To reach it by another name, start it with --host.\n",
                status_code=403,
            )
        await app(scope, receive, with_headers)


def _is_local(host: str, local_name: str) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        is_named = name in ("localhost", local_name.lower()) or name.endswith(".localhost")
        return is_named or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
