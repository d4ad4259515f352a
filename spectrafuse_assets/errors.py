"""Errors that are shown to the user as one message, without a traceback."""


class SpectraFuseError(Exception):
    """Something the user can put right. The message names the file and the cause."""


class InputError(SpectraFuseError):
    """An input file or a setting cannot be used."""


class StoreError(SpectraFuseError):
    """The output folder cannot be used as asked."""


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
