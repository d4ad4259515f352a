"""Errors that are shown to the user as one message, without a traceback."""


class SpectraFuseError(Exception):
    """Something the user can put right. The message names the file and the cause."""


class InputError(SpectraFuseError):
    """An input file or a setting cannot be used."""


class StoreError(SpectraFuseError):
    """The output folder cannot be used as asked."""


def describe(error: Exception, folder: object = None) -> str:
    """`folder` is named for an OS error that names no file, as on a full disk."""
    if isinstance(error, OSError) and (place := error.filename or folder):
        return f"{place}: {error.strerror or error}"
    return str(error)
