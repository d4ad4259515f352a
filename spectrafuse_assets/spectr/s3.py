"""Reading an object from S3, with the credentials that boto3 finds for the server."""

import logging
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec

from starlette.exceptions import HTTPException

from spectrafuse_assets.errors import SpectraFuseError
from spectrafuse_assets.spectr.protocol import bad_request

_CHUNK_BYTES = 1 << 20
# It becomes part of a host name.
_REGION = re.compile(r"[a-z]{2,}(-[a-z0-9]+){1,4}")

log = logging.getLogger(__name__)


class NoSuchObject(Exception):
    pass


class AccessDenied(Exception):
    pass


def require_boto3() -> None:
    if not find_spec("boto3"):
        raise SpectraFuseError(
            "--s3-buckets needs the s3 extra: pip install '.[s3]' in the SpectraFuse checkout"
        )


@contextmanager
def open_object(bucket: str, key: str, region: str | None) -> Iterator[tuple[int, Iterator[bytes]]]:
    """The object's size, and its content."""
    import boto3
    from botocore.exceptions import BotoCoreError, ClientError

    if region and not _REGION.fullmatch(region):
        raise bad_request("s3Region is not the name of a region")
    try:
        with closing(boto3.Session().client("s3", region_name=region)) as client:
            found = client.get_object(Bucket=bucket, Key=key)
            with closing(found["Body"]) as body:
                yield found["ContentLength"], body.iter_chunks(_CHUNK_BYTES)
    except (BotoCoreError, ClientError) as error:
        answer = error.response if isinstance(error, ClientError) else {}
        status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if status == 404:
            raise NoSuchObject from error
        if status == 403:
            raise AccessDenied from error
        log.warning("S3 could not be read: %s", error)
        raise HTTPException(502, "S3 could not be read; the server's log says why") from error
