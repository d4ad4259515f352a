"""Finding new folders in the MSNet collection."""

import tempfile
from pathlib import Path

from pydantic import BaseModel, Field

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.intake.pride.client import Client, RemoteError, RemoteFile
from spectrafuse_assets.intake.pride.collection import Collection
from spectrafuse_assets.intake.remote import COLLECTION
from spectrafuse_assets.intake.watch import Arrival, Filters, Tick, WatchSettings
from spectrafuse_assets.readers.sample_names import is_sample_metadata, sample_names


class CollectionCursor(BaseModel):
    # By name and not by date, since a copied folder can keep an old date.
    there_at_first: list[str] | None = None
    filters: Filters | None = None
    decided: list[str] = Field(default_factory=list)
    put_off: list[str] = Field(default_factory=list)  # the longest waiting first
    listing: list[str] | None = None  # one that used up its tick, for the next to go on from


def look_at_collection(cursor: CollectionCursor, tick: Tick, settings: WatchSettings) -> None:
    filters = settings.msnet_filters
    if cursor.filters != filters:
        cursor.filters, cursor.decided = filters, []
    with Client(settings.http_backoff_seconds, tick.cut_off) as client:
        collection = Collection(client, settings)
        try:
            folders = cursor.listing or collection.folders()
            # Taken for the first listing, a maintenance page would make every folder new.
            if not folders:
                raise RemoteError(f"{settings.msnet_url} lists no folders")
        except RemoteError as error:
            tick.put_off("the MSNet collection", error)
            return
        cursor.listing = None if tick.has_time else folders
        if cursor.there_at_first is None:
            cursor.there_at_first = folders
            if not filters.since:
                tick.skip(
                    f"{len(folders)} datasets",
                    "they were there already. Set SPECTRAFUSE_MSNET_SINCE to take them.",
                )
        passed = {*cursor.decided, *([] if filters.since else cursor.there_at_first)}
        # Those that gave trouble come last, so that they cannot use up every tick.
        cursor.put_off = [name for name in cursor.put_off if name in set(folders) - passed]
        fresh = [name for name in folders if name not in passed and name not in cursor.put_off]
        for name in fresh + cursor.put_off:
            if not tick.has_room:
                return
            cursor.put_off = [other for other in cursor.put_off if other != name]
            arrival = Arrival(name, f"{COLLECTION}:{name}")
            try:
                reason = tick.conflict(name, arrival.location)
                reason = reason or _unwanted(client, collection, name, filters)
            except SpectraFuseError as error:
                cursor.put_off.append(name)
                tick.put_off(name, error)
                continue
            cursor.decided.append(name)
            if reason:
                tick.skip(name, reason)
            else:
                tick.arrivals.append(arrival)


def _unwanted(client: Client, collection: Collection, name: str, filters: Filters) -> str | None:
    files, changed = collection.files(name)
    if not files:
        raise RemoteError("its folder has no PSM file yet")
    reason = filters.too_old(changed) if changed else None
    reason = reason or filters.too_large(sum(file.size_bytes or 0 for file in files))
    if reason or not filters.needs_names:
        return reason
    return filters.wrong_names(*_sample_names(client, files))


def _sample_names(client: Client, files: list[RemoteFile]) -> tuple[set[str], set[str]]:
    """The index names no organism or instrument, so the small run and sample files are read."""
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for file in files:
            if is_sample_metadata(path := Path(folder) / safe_name(file.name)):
                path.write_bytes(client.get(file.url))
                paths.append(path)
        return sample_names(paths)
