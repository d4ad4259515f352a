"""The PRIDE Archive API, version 3. Any field of a reply may be absent."""

import logging
import re
from dataclasses import dataclass, replace
from datetime import date
from typing import Any
from urllib.parse import quote, unquote

from spectrafuse_assets.intake.pride.client import Client, NotFound, RemoteError, RemoteFile
from spectrafuse_assets.intake.remote import ACCESSION
from spectrafuse_assets.intake.watch import WatchSettings

# The API gives no more, whatever is asked.
PAGE_SIZE = 100

_FTP_HOST = "ftp.pride.ebi.ac.uk"
_FILE_URL = re.compile(r"(ftp|https?)://([^/]+)(/.+)", re.IGNORECASE)
_MD5 = re.compile(r"[0-9a-f]{32}")
_SHA1 = re.compile(r"[0-9a-f]{40}")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Project:
    accession: str
    published: date | None
    organisms: list[str]
    instruments: list[str]


class Archive:
    def __init__(self, client: Client, settings: WatchSettings) -> None:
        self._client = client
        self._api_url = str(settings.pride_api_url).rstrip("/")
        self._files_url = str(settings.pride_files_url).rstrip("/")

    def newest(self, page: int) -> list[Project]:
        """One page of projects, latest publication first. Empty past the end."""
        # The default order, by submission, would bury projects that are released late.
        url = (
            f"{self._api_url}/search/projects?sortFields=publicationDate&sortDirection=DESC"
            f"&pageSize={PAGE_SIZE}&page={page}"
        )
        return [
            _project(accession.upper(), hit)
            for hit in _objects(self._client.get_json(url, list))
            if ACCESSION.fullmatch(accession := _text(hit.get("accession")))
        ]

    def project(self, accession: str) -> Project:
        url = f"{self._api_url}/projects/{accession}"
        return _project(accession, self._client.get_json(url, dict))

    def files(self, accession: str) -> dict[str, RemoteFile]:
        """All files of a project, by name."""
        url = f"{self._api_url}/projects/{accession}/files/all"
        entries = _objects(self._client.get_json(url, list))
        listed = {file.name: file for entry in entries if (file := self._file(entry))}
        if not listed:
            return {}
        # The list can be incomplete. What only the checksums name should lie beside the rest.
        folder = min((file.url.rpartition("/")[0] for file in listed.values()), key=len)
        checksums = self._checksums(accession)
        for name, (md5, size_bytes) in checksums.items():
            if name not in listed and f"{name}.gz" in listed:  # PRIDE packed it after submission
                if f"{name}.gz" in checksums:
                    continue
                name = f"{name}.gz"
            guess = RemoteFile(name, f"{folder}/{quote(name, safe='')}", url_is_guessed=True)
            file = listed.get(name, guess)
            listed[name] = replace(file, md5=md5, size_bytes=file.size_bytes or size_bytes)
        return listed

    def _file(self, entry: dict[str, Any]) -> RemoteFile | None:
        """None if the entry has no address that HTTP can reach."""
        for location in _objects(entry.get("publicFileLocations")):
            match = _FILE_URL.fullmatch(_text(location.get("value")))
            if match and location.get("name") in ("FTP Protocol", None):
                scheme, host, path = match[1].lower(), match[2], unquote(match[3])
                server = f"{'https' if scheme == 'ftp' else scheme}://{host}"
                name = _text(entry.get("fileName")) or path.rpartition("/")[2]
                checksum = _text(entry.get("checksum")).lower()
                return RemoteFile(
                    name=f"{name}.gz" if path.endswith(f"/{name}.gz") else name,
                    url=(self._files_url if host == _FTP_HOST else server) + quote(path),
                    size_bytes=_size(entry.get("fileSizeBytes")),
                    sha1=checksum if _SHA1.fullmatch(checksum) else None,
                )
        return None

    def _checksums(self, accession: str) -> dict[str, tuple[str, int | None]]:
        """MD5 and size by file name. This service can fail for a sound project."""
        try:
            table = self._client.get(f"{self._api_url}/files/checksum/{accession}", insist=False)
        except NotFound:
            return {}
        except RemoteError as error:
            _log.warning("Going on without PRIDE's MD5 checksums: %s", error)
            return {}
        rows = [line.split("\t") for line in table.decode(errors="replace").splitlines()]
        return {
            row[0].strip(): (md5, _size(row[2].strip()) if len(row) > 2 else None)
            for row in rows
            if len(row) > 1 and _MD5.fullmatch(md5 := row[1].strip().lower())
        }


def _project(accession: str, record: dict[str, Any]) -> Project:
    try:
        published = date.fromisoformat(_text(record.get("publicationDate"))[:10])
    except ValueError:
        published = None
    organisms, instruments = _names(record.get("organisms")), _names(record.get("instruments"))
    return Project(accession, published, organisms, instruments)


def _names(terms: object) -> list[str]:
    """Terms are strings in a search hit, and objects in a project's own record."""
    items = terms if isinstance(terms, list) else []
    names = [_text(item.get("name") if isinstance(item, dict) else item) for item in items]
    return [name for name in names if name]


def _objects(items: object) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _text(value: object) -> str:
    return value.strip() if isinstance(value, str) else ""


def _size(value: object) -> int | None:
    return int(str(value)) or None if str(value).isdecimal() else None
