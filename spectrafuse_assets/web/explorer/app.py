"""The site's routes: from an address to a page, a download or a message."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from spectrafuse_assets.errors import InputError, SpectraFuseError, describe
from spectrafuse_assets.library.lookup import NotFound
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web import addresses, templates
from spectrafuse_assets.web.explorer.cluster_page import ClusterPage, read_cluster, retired_cluster
from spectrafuse_assets.web.explorer.dataset_page import dataset_page, datasets_page
from spectrafuse_assets.web.explorer.guard import REPORT_POLICY, Guard
from spectrafuse_assets.web.explorer.queries import ClusterQuery, DatasetQuery, Query, SearchQuery
from spectrafuse_assets.web.explorer.round_page import round_page, rounds_page
from spectrafuse_assets.web.explorer.search_page import search_page
from spectrafuse_assets.web.explorer.site import Links, Site, partition_name
from spectrafuse_assets.web.history import simulated_data
from spectrafuse_assets.web.report import report_html

_FILES = {"site.css": "text/css", "explorer.css": "text/css", "explorer.js": "text/javascript"}
_MOST_NAME_LETTERS = 100

Values = Callable[..., dict[str, Any]]


def build_app(home: Home, round_number: int | None, local_name: str | None) -> ASGIApp:
    """With a `local_name`, only requests to that name or to localhost are answered."""
    site = Site(home, round_number)
    # Drawing loads the kernels and Unimod, for which the first visitor should not wait.
    # If the DB is damaged, the pages will say so.
    with suppress(SpectraFuseError, OSError):
        _report_page(site, site.snapshot())
    templates.compile_all()

    def page(path: str, template: str, model: type[Query], values: Values) -> Route:
        return Route(addresses.EXPLORER + path, partial(_page, site, template, model, values))

    routes = [
        Route("/", lambda request: RedirectResponse(addresses.EXPLORER)),
        Route(addresses.REPORT, partial(_report, site)),
        page("", "search", SearchQuery, search_page),
        page("datasets", "datasets", Query, datasets_page),
        page("dataset/{name:path}", "dataset", DatasetQuery, dataset_page),
        page("rounds", "rounds", Query, rounds_page),
        page("round/{number:int}", "round", Query, round_page),
        Route(addresses.EXPLORER + "cluster/{name:path}", partial(_cluster, site)),
        *(Route(addresses.EXPLORER + name, partial(_file, name)) for name in _FILES),
    ]
    handlers = dict.fromkeys((SpectraFuseError, OSError, HTTPException, Exception), _message)
    return Guard(Starlette(routes=routes, exception_handlers=handlers), local_name)


def _page(
    site: Site, template: str, model: type[Query], values: Values, request: Request
) -> Response:
    query = model.read(request.query_params)
    snapshot = site.snapshot(query.round)
    if not snapshot.number:
        return _html("no_round", snapshot, query)
    return _html(template, snapshot, query, **values(site, snapshot, query, **_named(request)))


def _cluster(site: Site, request: Request) -> Response:
    query, cluster_id = ClusterQuery.read(request.query_params), _named(request)["name"]
    snapshot = site.snapshot(query.round)
    found = site.remember(snapshot, ("ID", cluster_id), lambda: read_cluster(snapshot, cluster_id))
    found = [each for each in found if query.partition in (None, partition_name(each.partition))]
    if not found and not query.format and (retired := retired_cluster(snapshot, cluster_id)):
        return _html("retired", snapshot, query, **retired)
    if not found:
        status = HTTPStatus.NOT_FOUND
        return _html("no_cluster", snapshot, query, status, cluster_id=cluster_id)
    if len(found) > 1:
        clusters = [each.fields for each in found]
        return _html("which_cluster", snapshot, query, clusters=clusters, name_of=partition_name)
    page = ClusterPage(snapshot, found[0], query)
    if query.format == "mgf":
        return _download(page.consensus_mgf(), "text/plain", cluster_id, "mgf")
    if query.format == "member-mgf":
        return _download(page.member_mgf(), "text/plain", query.member or "", "mgf")
    if query.format == "svg":
        svg = page.plot().svg(query.width, page.window)
        return _download(svg, "image/svg+xml", cluster_id, "svg")
    if query.format == "plot":
        svg = page.plot().svg(query.width, page.window, live=True)
        return Response(svg, media_type="image/svg+xml")
    return _html("cluster", snapshot, query, **page.values())


def _report(site: Site, request: Request) -> Response:
    snapshot = site.snapshot(Query.read(request.query_params).round)
    headers = {"Content-Security-Policy": REPORT_POLICY}
    return HTMLResponse(_report_page(site, snapshot), headers=headers)


def _report_page(site: Site, snapshot: Snapshot) -> str:
    return site.remember(snapshot, "report", lambda: report_html(snapshot))


def _file(name: str, request: Request) -> Response:
    return Response(files(templates).joinpath(name).read_bytes(), media_type=_FILES[name])


def _message(request: Request, error: Exception) -> Response:
    status, text = 500, "The page could not be made. The terminal that runs the explorer says why."
    if isinstance(error, HTTPException):
        status = error.status_code
        text = "There is no page at this address." if status == 404 else "The site only reads."
    elif isinstance(error, SpectraFuseError | OSError):
        status = (
            404 if isinstance(error, NotFound) else 400 if isinstance(error, InputError) else 500
        )
        text = describe(error)
    return _html("message", None, Query(), status, heading=HTTPStatus(status).phrase, text=text)


def _named(request: Request) -> dict[str, Any]:
    """A name that a path cannot hold comes as a parameter."""
    if request.path_params.get("name") == "":
        return {"name": request.query_params.get("name", "")}
    return request.path_params


def _html(
    template: str, snapshot: Snapshot | None, query: Query, status: int = 200, **values: Any
) -> Response:
    page = templates.render(
        f"explorer_{template}.html.j2",
        shown_round=snapshot.number if snapshot else 0,
        simulated=snapshot and simulated_data(snapshot.manifest),
        query=query,
        to=Links(query.round),
        **values,
    )
    return HTMLResponse(page, status)


def _download(content: str, media_type: str, name: str, suffix: str) -> Response:
    stem = re.sub(r"[^A-Za-z0-9-]+", "_", name).strip("_-")[:_MOST_NAME_LETTERS] or "spectrum"
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{suffix}"'}
    return Response(content, media_type=media_type, headers=headers)
