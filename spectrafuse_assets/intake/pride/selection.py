"""Which of a project's files SpectraFuse reads, and so downloads, as far as their names tell."""

import re
from pathlib import Path

from spectrafuse_assets.readers.peak_files import peak_format
from spectrafuse_assets.readers.results.names import (
    in_order_of_promise,
    result_format,
    result_stem,
)
from spectrafuse_assets.readers.sdrf import is_sdrf, run_stem

_PSMS = re.compile(r"(\.psm|-msnet)\.parquet$", re.IGNORECASE)
_QPX_VIEW = re.compile(r"\.(mz|run|sample)\.parquet$", re.IGNORECASE)
_MAXQUANT_SETTINGS = re.compile(r"(^|[._ -])(parameters\.txt|summary\.txt|mqpar\.xml)$", re.I)


def wanted_names(names: list[str]) -> list[str]:
    """QPX if there is any, else mzML, with the SDRF. Empty if there are no such spectra."""
    if has_qpx(names):
        wanted = [name for name in sorted(names) if _PSMS.search(name) or _QPX_VIEW.search(name)]
    else:
        mzml = [name for name in peak_names(names) if peak_format(name) == "mzml"]
        wanted = list({run_stem(name): name for name in mzml}.values())
    return wanted and wanted + sdrf_names(names)


def has_qpx(names: list[str]) -> bool:
    return any(map(_PSMS.search, names))


def result_names(names: list[str]) -> list[str]:
    """Without the mzTab copies that PRIDE itself makes of submitted results."""
    results = in_order_of_promise(_packed_where_both(names))
    submitted = {f"{result_stem(name)}.pride".casefold() for name in results}
    return [name for name in results if result_stem(name).casefold() not in submitted]


def settings_names(names: list[str], results: list[str]) -> list[str]:
    """MaxQuant names its fixed modifications and labels only in these."""
    has_maxquant = "maxquant" in map(result_format, results)
    return [name for name in sorted(names) if has_maxquant and _MAXQUANT_SETTINGS.search(name)]


def peak_names(names: list[str]) -> list[str]:
    return list(filter(peak_format, _packed_where_both(names)))


def sdrf_names(names: list[str]) -> list[str]:
    return [name for name in sorted(names) if is_sdrf(Path(name))]


def _packed_where_both(names: list[str]) -> list[str]:
    return sorted(set(names) - {name[:-3] for name in names if name.lower().endswith(".gz")})
