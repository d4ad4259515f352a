"""A member's spectrum and its cluster, in the shape of the HUPO-PSI PROXI `spectra` reply."""

import math
from http import HTTPStatus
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
    "peak_count": ("MS:1003059", "number of peaks"),
}


def spectrum_by_usi(
    home: Home, usi: str, round_number: int | None = None, *, with_peaks: bool = True
) -> JSONResponse:
    try:
        spectrum = open_database(home.root, round_number).spectrum(usi)
    except NotFound as error:
        return error_reply(404, str(error).replace(str(home.root), "the database"))
    except InputError as error:
        return error_reply(400, str(error))
    member = _finite(spectrum.member) | {"peak_count": len(spectrum.mz)}
    attributes = [{"accession": "MS:1000511", "name": "ms level", "value": "2"}] + [
        {"accession": accession, "name": name, "value": str(member[field])}
        for field, (accession, name) in _TERMS.items()
        if member.get(field) not in (None, "")
    ]
    peaks = {"mzs": spectrum.mz.tolist(), "intensities": spectrum.intensity.tolist()}
    found = {
        "usi": spectrum.usi,
        "status": "READABLE",
        **(peaks if with_peaks else {}),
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


def error_reply(status: int, message: str) -> JSONResponse:
    """PROXI's `code` and `message`, beside the same facts in the form of RFC 9457."""
    problem = {"status": status, "title": HTTPStatus(status).phrase, "detail": message}
    return JSONResponse({"code": status, "message": message, **problem}, status)
