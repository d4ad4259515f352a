"""Where the pages are, below the site's base URL."""

from urllib.parse import quote, urlencode

REPORT = "/report.html"
EXPLORER = "/explore/"


def search(**query: object) -> str:
    return with_query(EXPLORER, query)


def cluster(cluster_id: str, **query: object) -> str:
    return _named("cluster", cluster_id, query)


def dataset(name: str, /, **query: object) -> str:
    return _named("dataset", name, query)


def round_page(number: int, **query: object) -> str:
    return with_query(f"{EXPLORER}round/{number}", query)


def with_query(path: str, query: dict[str, object]) -> str:
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, safe=':/')}" if given else path


def _named(page: str, name: str, query: dict[str, object]) -> str:
    # A browser takes dots for steps of the path, however they are encoded.
    if name in (".", "..") or not name.isprintable():
        return with_query(f"{EXPLORER}{page}/", {"name": name, **query})
    return with_query(f"{EXPLORER}{page}/{quote(name, safe='')}", query)
