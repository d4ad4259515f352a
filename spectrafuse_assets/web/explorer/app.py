"""The site's routes."""

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from spectrafuse_assets.store.home import Home
from spectrafuse_assets.web import addresses


def build_app(home: Home, round_number: int | None = None, *, loopback: bool = True) -> Starlette:
    def report(request: Request) -> Response:
        if not home.report.exists():
            return HTMLResponse("<p>No round has been committed yet.</p>")
        return HTMLResponse(home.report.read_bytes())

    return Starlette(
        routes=[
            Route("/", lambda request: RedirectResponse(addresses.EXPLORER)),
            Route(addresses.EXPLORER, lambda request: RedirectResponse(addresses.REPORT)),
            Route(addresses.REPORT, report),
        ]
    )
