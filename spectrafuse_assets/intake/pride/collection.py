"""The quantms MSNet collection: folders of Parquet files, known only by Apache's index pages."""

from datetime import date
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from urllib.parse import quote, unquote

from spectrafuse_assets.intake.pride.client import Client, RemoteFile, header_number
from spectrafuse_assets.intake.pride.selection import wanted_names
from spectrafuse_assets.intake.remote import COLLECTION_FOLDER
from spectrafuse_assets.intake.watch import WatchSettings


class Collection:
    def __init__(self, client: Client, settings: WatchSettings) -> None:
        self._client = client
        self._url = str(settings.msnet_url).rstrip("/")

    def folders(self) -> list[str]:
        return [name[:-1] for name in self._index(f"{self._url}/") if name.endswith("/")]

    def files(self, folder: str) -> tuple[list[RemoteFile], date | None]:
        """The files that SpectraFuse reads, and the day on which the last of them changed."""
        folder_url = f"{self._url}/{quote(folder, safe='')}/"
        files, days = [], []
        for name in wanted_names([name for name in self._index(folder_url) if "/" not in name]):
            # The sizes on the page are rounded.
            headers = self._client.head(url := folder_url + quote(name))
            files.append(RemoteFile(name, url, header_number(headers, "Content-Length")))
            if day := _day(headers.get("Last-Modified", "")):
                days.append(day)
        return files, max(days, default=None)

    def _index(self, url: str) -> list[str]:
        """The page's own entries, without its links for sorting and to other folders."""
        page = _Links()
        page.feed(self._client.get(url).decode(errors="replace"))
        names = {unquote(link.removeprefix("./")) for link in page.links if link[0] not in "?#"}
        return sorted(name for name in names if COLLECTION_FOLDER.fullmatch(name.removesuffix("/")))


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (link := dict(attrs).get("href")):
            self.links.append(link)


def _day(http_date: str) -> date | None:
    try:
        return parsedate_to_datetime(http_date).date()
    except ValueError:
        return None
