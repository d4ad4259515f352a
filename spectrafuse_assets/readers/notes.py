"""What a reader has to say about a file, apart from its rows."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    """The caller makes one and hands it to the reader. It is whole after the last batch."""

    warnings: list[str] = field(default_factory=list)
    # MS3 and higher, which are not among the rows. MS1 scans are not counted.
    skipped_scans: int = 0

    def warn(self, warning: str) -> None:
        """A sentence that names its file. It is shown once, however often it is given."""
        if warning not in self.warnings:
            self.warnings.append(warning)
