"""A member's spectrum and its cluster, in the shape of the HUPO-PSI PROXI `spectra` reply."""

import math
from typing import Any

from starlette.responses import JSONResponse

from spectrafuse_assets.api import NotFound, open_database
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.store.home import Home

_TERMS = {
    "scan": ("MS:1003057", "scan number"),
    "precursor_mz": ("MS:1000744", "selected ion m/z"),
    "charge": ("MS:1000041", "charge state"),
    "retention_time": ("MS:1000894", "retention time"),
    "peptidoform": ("MS:1003169", "proforma peptidoform sequence"),
    "instrument": ("MS:1000031", "instrument model"),
}


def spectrum_by_usi(home: Home, usi: str) -> JSONResponse:
    try:
        spectrum = open_database(home.root).spectrum(usi)
    except NotFound as error:
        return _problem(404, "Not Found", str(error).replace(str(home.root), "the database"))
    except InputError as error:
        return _problem(400, "Bad Request", str(error))
    member = _finite(spectrum.member)
    attributes = [{"accession": "MS:1000511", "name": "ms level", "value": "2"}] + [
        {"accession": accession, "name": name, "value": str(member[field])}
        for field, (accession, name) in _TERMS.items()
        if member.get(field) not in (None, "")
    ]
    found = {
        "usi": spectrum.usi,
        "status": "READABLE",
        "mzs": spectrum.mz.tolist(),
        "intensities": spectrum.intensity.tolist(),
        "attributes": attributes,
        "cluster": _finite(spectrum.cluster),
    }
    return JSONResponse([found])


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN, and an adopted DB may."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields.items()
    }


def _problem(status: int, title: str, detail: str) -> JSONResponse:
    return JSONResponse({"status": status, "title": title, "detail": detail}, status)
