"""The one resource: the output folder, and the settings as the Launchpad shows them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import dagster as dg
from pydantic import Field, create_model

from spectrafuse_assets.settings import HOME_VARIABLE, Options, Settings, default_outdir
from spectrafuse_assets.store.home import Home


class _Resource(dg.ConfigurableResource):
    outdir: str | None = Field(
        default=None, description="Output folder. Unset: $SPECTRAFUSE_HOME, then ./results."
    )
    along_with: list[str] | None = Field(
        default=None, description="Registered datasets to take into the round of the partition."
    )

    def home(self) -> Home:
        return Home.create(self.root())

    def root(self) -> Path:
        if self.outdir:
            return Path(self.outdir)
        # An instance inside an output folder says which folder is meant.
        instance = Path(os.environ.get("DAGSTER_HOME", "")).absolute()
        around = Home(instance.parent)
        is_ours = instance == around.dagster and around.marker.exists()
        return around.root if is_ours and not os.environ.get(HOME_VARIABLE) else default_outdir()

    def options(self) -> Options:
        values = {name: getattr(self, name) for name in Settings.model_fields}
        return {name: value for name, value in values.items() if value is not None}


def _optional_settings() -> dict[str, Any]:
    """Each may be left out, so that it is inherited from `spectrafuse add` or from the DB."""
    fields = {}
    for name, field in Settings.model_fields.items():
        kind: Any = field.annotation
        text = field.description or ""
        if get_origin(kind) is Literal:
            text += f" One of: {', '.join(get_args(kind))}."
            kind = str
        if field.default is not None:
            text += f" Default: {field.default}."
        fields[name] = (kind | None, Field(default=None, description=text))
    return fields


if TYPE_CHECKING:
    SpectraFuseResource = _Resource
else:
    SpectraFuseResource = create_model(
        "SpectraFuseResource",
        __base__=_Resource,
        __doc__="The output folder and the settings of a round.",
        **_optional_settings(),
    )
