"""Where a remote dataset's files lie, whole or on their way."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from spectrafuse_assets.formats.files import TEMPORARY_PREFIX, remove, safe_name, write_text
from spectrafuse_assets.intake.remote import ARCHIVE

# A project that is read without its identifications is another choice of files.
_SPECTRA_ONLY = f"{ARCHIVE}-spectra"


@dataclass(frozen=True)
class Download:
    whole: Path

    @classmethod
    def of(cls, folder: Path, location: str, *, spectra_only: bool = False) -> "Download":
        source, _, name = location.partition(":")
        source = _SPECTRA_ONLY if spectra_only and source == ARCHIVE else source
        return cls(folder / source / safe_name(name))

    @property
    def partial(self) -> Path:
        return self._beside("partial")

    @property
    def checked(self) -> Path:
        """Says which state of the files was found sound."""
        return self._beside("checked")

    def lock(self) -> FileLock:
        self.whole.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(self._beside("lock"))

    def refusal(self) -> str | None:
        """Why the last try found the project unusable, so that its sensor does not try again."""
        try:
            return self._beside("refused").read_text(encoding="utf-8")
        except FileNotFoundError:
            return None

    def set_refusal(self, reason: str | None) -> None:
        if reason is None:
            remove(self._beside("refused"))
        else:
            write_text(self._beside("refused"), reason)

    def delete(self) -> int:
        """The number of bytes freed."""
        if not self.whole.parent.is_dir():
            return 0
        with self.lock():
            files = [*self.whole.glob("*"), *self.partial.glob("*")]
            freed = sum(path.lstat().st_size for path in files)
            for path in (self.whole, self.partial, self.checked, self._beside("refused")):
                remove(path)
            # Of killed removals. Temporary files stay, since other downloads may be writing them.
            for folder in self.whole.parent.glob(f"{TEMPORARY_PREFIX}*/"):
                shutil.rmtree(folder, ignore_errors=True)
        return freed

    def _beside(self, kind: str) -> Path:
        return self.whole.with_name(f".{self.whole.name}.{kind}")
