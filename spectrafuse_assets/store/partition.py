"""Partitions of a DB: one species, instrument and charge each."""

from enum import StrEnum
from pathlib import PurePosixPath

import pyarrow as pa

from spectrafuse_assets.formats import schemas
from spectrafuse_assets.formats.files import safe_name
from spectrafuse_assets.formats.names import instrument_key, name_key, species_key
from spectrafuse_assets.settings import Frozen

METADATA_FILE = "cluster_metadata.parquet"


class Kind(StrEnum):
    """The two DBs of an output folder, which never mix."""

    IDENTIFIED = "identified"
    NOID = "noid"

    @property
    def label(self) -> str:
        return "identified" if self is Kind.IDENTIFIED else "no-ID"

    @property
    def db_folder(self) -> str:
        return "cluster_db" if self is Kind.IDENTIFIED else "noid_cluster_db"

    @property
    def msp_folder(self) -> str:
        return "msp" if self is Kind.IDENTIFIED else "noid_msp_files"

    @property
    def membership_file(self) -> str:
        return f"{'psm' if self is Kind.IDENTIFIED else 'spectrum'}_cluster_membership.parquet"

    @property
    def metadata_schema(self) -> pa.Schema:
        identified = self is Kind.IDENTIFIED
        return schemas.CLUSTER_METADATA if identified else schemas.NOID_CLUSTER_METADATA

    @property
    def membership_schema(self) -> pa.Schema:
        return schemas.PSM_MEMBERSHIP if self is Kind.IDENTIFIED else schemas.NOID_MEMBERSHIP


class Partition(Frozen):
    kind: Kind
    species: str
    instrument: str  # empty with `skip_instrument`
    charge: int

    @property
    def key(self) -> str:
        """Cluster IDs derive from it: never change it."""
        return "\t".join(
            [self.kind, species_key(self.species), name_key(self.instrument), str(self.charge)]
        )

    @property
    def identity(self) -> str:
        """Equal for all spellings of one partition, and for all names of its instrument."""
        names = [species_key(self.species), instrument_key(self.instrument)]
        return "\t".join([self.kind, *names, str(self.charge)])

    @property
    def folder(self) -> PurePosixPath:
        names = [self.species, self.instrument] if self.instrument else [self.species]
        return PurePosixPath(*map(safe_name, names), f"charge{self.charge}")

    def spelled_like(self, others: list["Partition"]) -> "Partition":
        """With the first spelling of its species, and of its instrument, found among `others`."""
        species = (o.species for o in others if species_key(o.species) == species_key(self.species))
        model = instrument_key(self.instrument)
        models = (o.instrument for o in others if instrument_key(o.instrument) == model)
        names = {
            "species": next(species, self.species),
            "instrument": next(models, self.instrument),
        }
        return self.model_copy(update=names)
