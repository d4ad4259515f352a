"""Running the scan service."""

from collections.abc import Callable

import uvicorn
from filelock import Timeout

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.intake.inbox import inbox_folder
from spectrafuse_assets.spectr import s3
from spectrafuse_assets.spectr.app import build_app
from spectrafuse_assets.spectr.imports import Imports
from spectrafuse_assets.spectr.settings import ServiceSettings
from spectrafuse_assets.spectr.updates import Updates
from spectrafuse_assets.spectr.uploads import Uploads
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.listening import listen, url_of

_SHUTDOWN_SECONDS = 5
# Well above the 5 s for which clients reuse a connection, so that the two never cross.
_KEEP_ALIVE_SECONDS = 30


def serve(home: Home, settings: ServiceSettings, announce: Callable[[str], None]) -> None:
    """Serve until a signal ends the process. `announce` gets the URL once it takes connections."""
    if settings.round is not None:
        Snapshot.of_round(home, settings.round)  # fails if it is not kept
    if settings.s3_buckets:
        s3.require_boto3()
    try:
        lock = home.file_lock("scan-service").acquire(blocking=False)
    except Timeout:
        raise StoreError(f"another `spectrafuse serve` is serving {home.root}") from None
    with lock, listen(settings.host, settings.port) as listener:
        uploads = Uploads(home, settings.upload_expiry_hours * 3600)
        imports = Imports(home, uploads, inbox_folder(home.root) if settings.to_inbox else None)
        config = uvicorn.Config(
            build_app(home, settings, Updates(settings, uploads, imports)),
            log_level="warning",
            access_log=False,  # an upload's URL holds its key
            proxy_headers=False,  # the allow-lists go by the real peer
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        imports.start()
        announce(url_of(settings.host, listener.getsockname()[1]))
        try:
            uvicorn.Server(config).run([listener])
        finally:
            imports.stop()
