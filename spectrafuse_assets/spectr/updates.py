"""The services under `/update`."""

from collections.abc import Iterable
from pathlib import Path

from starlette.responses import Response

from spectrafuse_assets.spectr import s3
from spectrafuse_assets.spectr.imports import Imports
from spectrafuse_assets.spectr.protocol import Fields, Message, bad_request, reply, text_elements
from spectrafuse_assets.spectr.settings import ServiceSettings
from spectrafuse_assets.spectr.uploads import (
    Status,
    Uploads,
    finish,
    read_status,
    receive,
    uploaded_file,
)

TEMPORARY_KEY = "uploadScanFileTempKey"
_STATUS_KEY = "scanProcessStatusKey"
_NO_UPLOAD = f"{TEMPORARY_KEY}_NotFound"
_NO_STATUS = f"{_STATUS_KEY}_NotFound"
_TOO_LARGE = "fileSizeLimitExceeded"
_BAD_SUFFIX = "uploadedFileSuffixNotValid"
_BAD_S3_SUFFIX = "objectKeyOrFilenameSuffixNotValid"
_NO_OBJECT = "uploadScanFileS3BucketOrObjectKey_NotFound"
_DENIED = "uploadScanFileS3BucketOrObjectKey_PermissionError"
_PATHS_ARE_OFF = "uploadScanFileWithPath_FilePathsAllowedNotConfigured"
_NO_FILE = "noUploadedScanFile"
_STILL_PENDING = "currentUploadProcessingStatusNotAllowDelete"


class Updates:
    """Each service but `upload` takes the request, and the name that its reply is to have."""

    def __init__(self, settings: ServiceSettings, uploads: Uploads, imports: Imports) -> None:
        self._max_bytes = settings.max_upload_bytes
        self._buckets = settings.s3_buckets
        self._uploads = uploads
        self._imports = imports

    def start(self, request: Message, name: str) -> Response:
        fields: Fields = {
            "statusSuccess": True,
            TEMPORARY_KEY: self._uploads.start(),
            "maxUploadFileSize": self._max_bytes,
            "maxUploadFileSizeFormatted": f"{self._max_bytes:,}",
        }
        return reply(name, {}, text_elements(fields))

    def upload(self, key: str, suffix: str | None, size: int, chunks: Iterable[bytes]) -> Response:
        if not key:
            raise bad_request(f"missing {TEMPORARY_KEY}")
        if suffix and not _names_a_scan_file(suffix):
            fault: str | None = _BAD_SUFFIX
        elif folder := self._uploads.open_folder(key):
            fault = self._receive(folder, size, chunks)
        else:
            fault = _NO_UPLOAD
        fields = self._outcome(fault, _NO_UPLOAD, "uploadedFileHasNoFilename", _BAD_SUFFIX)
        response = reply("UploadScanFile_UploadScanFile", {}, text_elements(fields))
        if fault in (_BAD_SUFFIX, _TOO_LARGE):
            response.status_code = 400
        return response

    def add_from_s3(self, request: Message, name: str) -> Response:
        folder = self._uploads.open_folder(request.required(TEMPORARY_KEY))
        bucket, key = request.required("s3Bucket"), request.required("s3ObjectKey")
        if not folder:
            fault: str | None = _NO_UPLOAD
        # Some S3 servers resolve `..`, which would lead out of the bucket.
        elif bucket not in self._buckets or ".." in key.split("/"):
            fault = _DENIED
        elif not _names_a_scan_file(request.text("scanFilenameSuffix") or key):
            fault = _BAD_S3_SUFFIX
        else:
            try:
                with s3.open_object(bucket, key, request.text("s3Region")) as (size, chunks):
                    fault = self._receive(folder, size, chunks)
            except s3.NoSuchObject:
                fault = _NO_OBJECT
            except s3.AccessDenied:
                fault = _DENIED
        return reply(name, self._outcome(fault, _NO_UPLOAD, _BAD_S3_SUFFIX, _NO_OBJECT, _DENIED))

    def add_by_path(self, request: Message, name: str) -> Response:
        """No file on the server is read for a client. On this reply, Limelight uploads it."""
        is_open = self._uploads.open_folder(request.required(TEMPORARY_KEY))
        fault = _PATHS_ARE_OFF if is_open else _NO_UPLOAD
        return reply(name, self._outcome(fault, _NO_UPLOAD, _PATHS_ARE_OFF))

    def submit(self, request: Message, name: str) -> Response:
        folder = self._uploads.open_folder(request.required(TEMPORARY_KEY))
        fault = status_key = None
        try:
            if folder and uploaded_file(folder):
                status_key = self._imports.submit(folder)
            else:
                fault = _NO_FILE if folder else _NO_UPLOAD
        except FileNotFoundError:  # another request submitted it first
            fault = _NO_UPLOAD
        return reply(name, {**self._outcome(fault, _NO_UPLOAD, _NO_FILE), _STATUS_KEY: status_key})

    def status(self, request: Message, name: str) -> Response:
        if not (folder := self._uploads.submitted_folder(request.required(_STATUS_KEY))):
            return reply(name, {_NO_STATUS: True})
        status = read_status(folder)
        # spectr's manual has the status in lower case, but its Java client reads only upper case.
        is_java = request.user_agent.startswith("Java")
        fields: Fields = {
            _NO_STATUS: False,
            "status": status.status.upper() if is_java else status.status,
            "scanFileAPIKey": status.key,
            "dataErrorFailMessage": status.message,
        }
        return reply(name, fields)

    def delete(self, request: Message, name: str) -> Response:
        """Retires the status key. The file stays, because others may hold its key."""
        fault = None
        if not (folder := self._uploads.submitted_folder(request.required(_STATUS_KEY))):
            fault = _NO_STATUS
        elif read_status(folder).status == "pending":
            fault = _STILL_PENDING
        else:
            finish(folder, Status(status="deleted"))
        fields = self._outcome(fault, _NO_STATUS, _STILL_PENDING)
        # spectr's manual shows attributes here, and its own client reads elements.
        return reply(name, fields, text_elements(fields))

    def _receive(self, folder: Path, size: int, chunks: Iterable[bytes]) -> str | None:
        if size > self._max_bytes:
            return _TOO_LARGE
        try:
            receive(folder, chunks)
        except FileNotFoundError:  # submitted or expired meanwhile
            return _NO_UPLOAD
        return None

    def _outcome(self, fault: str | None, *flags: str) -> Fields:
        fields: Fields = {"statusSuccess": not fault, **{flag: flag == fault for flag in flags}}
        if fault != _TOO_LARGE:
            return fields
        limit: Fields = {"maxSize": self._max_bytes, "maxSizeFormatted": f"{self._max_bytes:,}"}
        return {**fields, _TOO_LARGE: True, **limit}


def _names_a_scan_file(name_or_suffix: str) -> bool:
    return name_or_suffix.lower().removesuffix(".gz").rpartition(".")[2] in ("mzml", "mzxml")
