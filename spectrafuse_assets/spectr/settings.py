"""Every option of the scan service. The flags of `spectrafuse serve` are made from it."""

from ipaddress import ip_network
from typing import Any

from pydantic import Field, field_validator

from spectrafuse_assets.settings import ENVIRONMENT_PREFIX, Frozen

SERVICE_PREFIX = f"{ENVIRONMENT_PREFIX}SERVE_"
_LOOPBACK = ("127.0.0.0/8", "::1")


class ServiceSettings(Frozen):
    host: str = Field(default="127.0.0.1", min_length=1, description="Address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="Port; 0 takes a free one.")
    round: int | None = Field(
        default=None, description="Serve the DB as this round left it, not the current round."
    )
    allow_read: tuple[str, ...] = Field(
        default=_LOOPBACK, description="Addresses or networks that may query. Repeatable."
    )
    allow_upload: tuple[str, ...] = Field(
        default=_LOOPBACK,
        description="Addresses or networks that may upload, or `none`. Repeatable.",
    )
    max_scans: int = Field(default=20, ge=1, description="Scans with peaks in one request.")
    max_upload_bytes: int = Field(
        default=10_000_000_000, ge=1, description="Size of an uploaded file."
    )
    max_request_bytes: int = Field(default=8 << 20, ge=1, description="Size of an XML request.")
    upload_expiry_hours: float = Field(
        default=24, gt=0, description="Abandoned uploads and status keys go after this long."
    )
    s3_buckets: tuple[str, ...] = Field(
        default=(), description="S3 buckets from which files may be added. Repeatable."
    )
    to_inbox: bool = Field(
        default=False, description="Put imported files in the inbox, to be clustered."
    )

    @field_validator("allow_read", "allow_upload", "s3_buckets", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> list[str]:
        return " ".join([value] if isinstance(value, str) else value).replace(",", " ").split()

    @field_validator("allow_read", "allow_upload")
    @classmethod
    def _are_networks(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(ip_network(each, strict=False)) for each in values if each != "none")
