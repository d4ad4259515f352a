"""Datasets that are fetched when they run: `pride:PXD000001` or `msnet:PXD009737-Trypsin`."""

import re

ARCHIVE = "pride"
COLLECTION = "msnet"

ACCESSION = re.compile(r"(R?PXD|PRD|PAD)[0-9]{6,}", re.IGNORECASE | re.ASCII)
COLLECTION_FOLDER = re.compile(r"[^\x00-\x1f/\\.][^\x00-\x1f/\\]*")


def remote_location(text: str) -> tuple[str, str] | None:
    """The dataset name and location that a user means by `text`, if it names a remote dataset."""
    source, _, name = text.strip().partition(":")
    if not name:
        source, name = ARCHIVE, source
    if source.lower() == ARCHIVE and ACCESSION.fullmatch(name):
        return name.upper(), f"{ARCHIVE}:{name.upper()}"
    if source.lower() == COLLECTION and COLLECTION_FOLDER.fullmatch(name := name.rstrip("/")):
        return name, f"{COLLECTION}:{name}"
    return None


def is_remote(location: str) -> bool:
    return location.startswith((f"{ARCHIVE}:", f"{COLLECTION}:"))
