"""Our small JSON files, each of which holds one model."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import write_text

M = TypeVar("M", bound=BaseModel)


def save(path: Path, document: BaseModel) -> None:
    write_text(path, document.model_dump_json(indent=1) + "\n")


def load(path: Path, model: type[M]) -> M | None:
    """None where there is no such file."""
    try:
        return model.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValidationError as error:
        raise StoreError(f"{path} is damaged: {error.errors()[0]['msg']}") from error
