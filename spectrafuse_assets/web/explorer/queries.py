"""What an address can ask of each page."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.fragments import TOLERANCE_PPM
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.web.mirror_plot import NARROW, WIDE

By = Literal["peptide", "protein", "usi", "id", "msp", "dataset", "mz"]
Sort = Literal["size", "peptide", "mz", "purity", "pep", "projects"]
Count = Annotated[int, Field(ge=1, le=10**8)]
Share = Annotated[float, Field(ge=0, le=1)]
Mz = Annotated[float, Field(ge=0, le=10**6)]


class Query(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    round: Count | None = None
    page: Count = 1

    @classmethod
    def read(cls, parameters: Mapping[str, str]) -> Self:
        """A form sends its empty fields too."""
        try:
            return cls.model_validate({key: text for key, text in parameters.items() if text})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"{first['loc'][0]} cannot be {str(first['input'])[:80]!r}. {first['msg']}."
            ) from None

    def given(self, **changes: Any) -> dict[str, Any]:
        """The parameters of this address, with some changed."""
        return self.model_dump(exclude_defaults=True, mode="json") | changes


class SearchQuery(Query):
    q: str = Field(default="", max_length=1000)
    by: By | None = None
    db: Kind | None = None
    species: str | None = None
    instrument: str | None = None
    charge: int | None = None
    min_size: Count | None = None
    max_size: Count | None = None
    min_purity: Share | None = None
    max_purity: Share | None = None
    dataset: str | None = None
    change: Literal["new", "changed"] | None = None  # in the round that is shown
    sort: Sort = "size"
    order: Literal["asc", "desc"] | None = None

    @property
    def descending(self) -> bool:
        return self.order == "desc" if self.order else self.sort in ("size", "purity", "projects")


class ClusterQuery(Query):
    partition: str | None = None  # the IDs of an adopted DB can repeat between partitions
    member: str | None = None
    min_mz: Mz | None = None
    max_mz: Mz | None = None
    ppm: float = Field(default=TOLERANCE_PPM, ge=0.1, le=2000)
    format: Literal["svg", "mgf", "member-mgf", "plot"] | None = None
    width: int = Field(default=WIDE, ge=NARROW // 2, le=4000)


class DatasetQuery(Query):
    reason: str | None = None
    rejects_page: Count = 1
