"""The queue of submitted files, which are imported one at a time."""

import logging
import threading
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import link_or_copy, remove, sync, sync_tree
from spectrafuse_assets.spectr.import_process import ImportProcess
from spectrafuse_assets.spectr.importer import format_of
from spectrafuse_assets.spectr.scan_tables import UploadedScans
from spectrafuse_assets.spectr.uploads import (
    BUILDING_FOLDER,
    Status,
    Uploads,
    finish,
    uploaded_file,
)
from spectrafuse_assets.store.home import Home

_MAX_IDLE_SECONDS = 60
# Enough to tell uploads apart. A whole key in a dataset's name would give the file away.
_NAME_DIGITS = 12

log = logging.getLogger(__name__)


class Imports:
    def __init__(self, home: Home, uploads: Uploads, inbox: Path | None) -> None:
        self._home = home
        self._uploads = uploads
        self._inbox = inbox
        self._process = ImportProcess()
        self._queue_lock = threading.Lock()
        self._wake = threading.Event()
        self._stopped = False

    def start(self) -> None:
        """Also takes up what an earlier server left pending."""
        threading.Thread(target=self._work, name="imports", daemon=True).start()

    def stop(self) -> None:
        """The import in hand stays pending."""
        self._stopped = True
        self._process.kill()

    def submit(self, upload: Path) -> str:
        """The status key. A file that is already there does not wait behind others."""
        with self._queue_lock:
            folder = self._uploads.submit(upload)
            source = uploaded_file(folder)
            if source and (self._home.scans / source.stem).is_dir():
                self._settle(folder)
        self._wake.set()
        return folder.name

    def _work(self) -> None:
        while not self._stopped:
            self._wake.clear()
            try:
                with self._queue_lock:
                    self._uploads.remove_expired()
                    pending = self._uploads.pending()
                if pending:
                    self._settle(pending[0])
                    continue
            except OSError:
                log.exception("the uploads folder cannot be used")
            self._wake.wait(min(_MAX_IDLE_SECONDS, self._uploads.expiry_seconds))

    def _settle(self, folder: Path) -> None:
        source = uploaded_file(folder)
        try:
            if source is None:
                raise InputError("the uploaded file is gone; send it again")
            self._import(source)
            status = Status(status="success", key=source.stem)
        except InputError as error:
            message = str(error).replace(str(source or folder), "the uploaded file")
            log.warning("an upload was refused: %s", message)
            status = Status(status="fail", message=message)
        except Exception:
            if self._stopped:
                return
            log.exception("an import failed")
            status = Status(status="fail", message="the import failed; the server's log says why")
        finish(folder, status)

    def _import(self, source: Path) -> None:
        target = self._home.scans / source.stem
        if not target.is_dir():
            building = source.with_name(BUILDING_FOLDER)
            remove(building)
            self._process.import_scans(source, building)
            sync_tree(building)
            building.rename(target)
            sync(target.parent)
        if self._inbox and 2 in UploadedScans(target).scans["level"]:
            dataset = self._inbox / f"upload-{source.stem[:_NAME_DIGITS]}.{format_of(source)}"
            if not dataset.exists():
                link_or_copy(source, dataset)
