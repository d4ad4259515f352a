import socket

import numpy as np
import pyarrow.parquet as pq
import pytest

from spectrafuse_assets_tests.support import build

UNIMOD_URL = "http://www.unimod.org/obo/unimod.obo"


@pytest.fixture(scope="session")
def real_db(msnet_file, tmp_path_factory):
    outdir = tmp_path_factory.mktemp("real_db")
    build(outdir, msnet_file)
    return outdir


def split(msnet_file, folder, order):
    """A DB of one half of the real run, and a file of the other."""
    psms = pq.read_table(msnet_file)
    for half, rows in enumerate(np.arange(len(psms)).reshape(2, -1, order=order)):
        pq.write_table(psms.take(rows), folder / f"half{half}-MSNet.parquet")
    build(folder / "db", folder / "half0-MSNet.parquet")
    return folder / "db", folder / "half1-MSNet.parquet"


@pytest.fixture(scope="session")
def alternate_halves(msnet_file, tmp_path_factory):
    return split(msnet_file, tmp_path_factory.mktemp("alternate"), "F")


@pytest.fixture
def halves(msnet_file, tmp_path):
    return split(msnet_file, tmp_path, "C")


@pytest.fixture(scope="session")
def bundled_unimod():
    from psims.controlled_vocabulary import unimod, vendor

    return unimod.Unimod(None, vendor._use_vendored_unimod_xml())


@pytest.fixture
def offline(bundled_unimod, monkeypatch):
    """Other people's readers take their vocabularies from psims' own copies."""
    from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
    from pyteomics.proforma import UnimodModification

    monkeypatch.setattr(obo_cache, "use_remote", False)
    # Unimod has loaders of its own, which ignore that switch.
    monkeypatch.setitem(obo_cache.resolvers, UNIMOD_URL, lambda cache: bundled_unimod)
    UnimodModification.resolver.database = bundled_unimod
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *_, **__: pytest.fail(f"asked for {host}")
    )
