"""The routes of the scan service, and who may use them."""

import re
from collections.abc import Awaitable, Callable, Iterator
from ipaddress import IPv6Address, ip_address, ip_network
from urllib.parse import unquote, unquote_plus

import anyio
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.spectr.protocol import Message, bad_request
from spectrafuse_assets.spectr.proxi import error_reply, spectrum_by_usi
from spectrafuse_assets.spectr.queries import Queries
from spectrafuse_assets.spectr.settings import ServiceSettings
from spectrafuse_assets.spectr.updates import TEMPORARY_KEY, Updates
from spectrafuse_assets.store.home import Home

Endpoint = Callable[[Request], Awaitable[Response]]
Service = Callable[[Message, str], Response]

_SCAN_PART = re.compile(r":(scan|index|nativeId):[0-9]")
# A sender that has gone silent must not hold its thread for ever.
_SILENCE_SECONDS = 300
_UPLOADS_AT_ONCE = 16
_NOT_ALLOWED = "this address is not allowed"


def build_app(home: Home, settings: ServiceSettings, updates: Updates) -> Starlette:
    queries = Queries(home, settings.max_scans, settings.round)
    upload_threads = anyio.CapacityLimiter(_UPLOADS_AT_ONCE)

    def xml(path: str, service: Service, *names: str) -> Route:
        """The first name is spectr's own; a second is what its manual shows."""

        async def endpoint(request: Request) -> Response:
            body = await _limited_body(request, settings.max_request_bytes)
            agent = request.headers.get("user-agent", "")
            return await run_in_threadpool(
                lambda: service(Message.parse(body, names, agent), names[0])
            )

        return guarded(path, endpoint)

    async def upload(request: Request) -> Response:
        if "content-length" not in request.headers or "transfer-encoding" in request.headers:
            raise bad_request("an upload needs a Content-Length, and may not be chunked")
        return await anyio.to_thread.run_sync(
            updates.upload,
            request.query_params.get(TEMPORARY_KEY, ""),
            request.query_params.get("scan_filename_suffix"),
            int(request.headers["content-length"]),
            _blocking_body(request),
            limiter=upload_threads,
        )

    async def usi(request: Request) -> Response:
        text = request.path_params.get("usi") or _usi_parameter(request.url.query)
        with_peaks = request.query_params.get("resultType") != "compact"
        return await run_in_threadpool(
            spectrum_by_usi, home, text, settings.round, with_peaks=with_peaks
        )

    def guarded(path: str, endpoint: Endpoint, method: str = "POST") -> Route:
        writes = path.startswith("/update/")
        allowed = settings.allow_upload if writes else settings.allow_read

        async def checked(request: Request) -> Response:
            if not (request.client and is_allowed(request.client.host, allowed)):
                if endpoint is usi:
                    return error_reply(401, _NOT_ALLOWED)
                raise HTTPException(401, _NOT_ALLOWED)
            # A browser on an allowed computer posts for any page that it shows.
            if writes and "origin" in request.headers:
                raise HTTPException(401, "web pages may not upload")
            try:
                return await endpoint(request)
            except (ClientDisconnect, TimeoutError):
                raise bad_request("the request broke off") from None

        return Route(path, checked, methods=[method])

    def query(name: str, service: Service, *other_names: str, suffix: str = "XML") -> Route:
        return xml(f"/query/get{name}_{suffix}", service, f"get_{name}", *other_names)

    delete = ("uploadScanFile_Delete_For_ScanProcessStatusKey", "get_UploadedScanFileInfo")
    routes = [
        query("MaxScanCountToReturn", queries.scan_limit),
        query("ScanNumbers", queries.scan_numbers),
        query("ScanNumbersFromRetentionTimeRange", queries.scan_numbers_by_time),
        query("ScanDataFromScanNumbers", queries.scans_by_number),
        query(
            "ScansDataFromRetentionTimeRange",
            queries.scans_by_time,
            "get_ScanNumbersFromRetentionTimeRange",
        ),
        query(
            "ScanData_AllScans_ExcludePeaks", queries.all_scans_without_peaks, suffix="Servlet_XML"
        ),
        query("ScanRetentionTimes", queries.retention_times),
        query("SummaryDataPerScanLevel", queries.level_summary),
        query("ScanPeakIntensityBinnedOn_RT_MZ", queries.ms1_bins, suffix="JSON_GZIPPED"),
        guarded("/usi/{usi:path}", usi, "GET"),
        guarded("/proxi/v0.1/spectra", usi, "GET"),
        xml("/update/uploadScanFile_Init_XML", updates.start, "uploadScanFile_Init"),
        guarded("/update/uploadScanFile_uploadScanFile_XML", upload),
        xml(
            "/update/uploadScanFile_addScanFileInS3Bucket_XML",
            updates.add_from_s3,
            "uploadScanFile_AddScanFileInS3Bucket",
        ),
        xml(
            "/update/uploadScanFile_addScanFilenameWithPath_XML",
            updates.add_by_path,
            "uploadScanFile_AddScanFileFromFilenameAndPath",
        ),
        xml("/update/uploadScanFile_Submit_XML", updates.submit, "uploadScanFile_Submit"),
        xml(
            "/update/uploadedScanFile_Status_API_Key_XML",
            updates.status,
            "get_UploadedScanFileInfo",
        ),
        xml(
            "/update/uploadedScanFile_Delete_For_ScanProcessStatusKey_XML", updates.delete, *delete
        ),
        xml("/update/uploadScanFile_Delete_For_ScanProcessStatusKey_XML", updates.delete, *delete),
    ]

    def unreadable(request: Request, error: Exception) -> Response:
        message = str(error).replace(str(home.root), "the database")
        if request.method == "GET":
            return error_reply(500, message)
        return PlainTextResponse(message, 500)

    return Starlette(routes=routes, exception_handlers={StoreError: unreadable})


def is_allowed(host: str, networks: tuple[str, ...]) -> bool:
    address = ip_address(host)
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in ip_network(network) for network in networks)


def _usi_parameter(query: str) -> str:
    """Clients often leave a USI unencoded. After the scan, a `+` cannot stand for a space."""
    value = next((part[4:] for part in query.split("&") if part.startswith("usi=")), "")
    scan = _SCAN_PART.search(value)
    end = scan.end() if scan else len(value)
    # An encoder that wrote the colons as %3A has written each plus as %2B.
    return unquote_plus(value[:end]) + unquote(value[end:])


async def _limited_body(request: Request, max_bytes: int) -> bytes:
    body = bytearray()
    with anyio.fail_after(_SILENCE_SECONDS):
        async for chunk in request.stream():
            body += chunk
            if len(body) > max_bytes:
                raise bad_request(f"the request is larger than {max_bytes:,} bytes")
    return bytes(body)


def _blocking_body(request: Request) -> Iterator[bytes]:
    """For a worker thread, which can then hash and write without holding up other requests."""
    stream = request.stream()

    async def next_chunk() -> bytes | None:
        with anyio.fail_after(_SILENCE_SECONDS):
            return await anext(stream, None)

    while (chunk := anyio.from_thread.run(next_chunk)) is not None:
        yield chunk
