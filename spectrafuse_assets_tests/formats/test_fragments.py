import numpy as np
import pytest
from pyteomics import mass

from spectrafuse_assets.formats.fragments import annotate_spectrum


def test_a_spectrum_is_labelled_by_the_places_of_its_peaks():
    b2 = mass.fast_mass("PE", ion_type="b", charge=1)
    y3 = mass.fast_mass("DMK", ion_type="y", charge=2) + 15.994915 / 2
    mz = [500.0, b2 * (1 + 5e-6), 50.0, y3 * (1 - 8e-6)]
    ions = annotate_spectrum("PEPTIDM(UniMod:35)K/2", 2, mz, [9, 1, 0, 2])
    assert ions.select("peak", "type", "number", "charge").rows() == [
        (3, "y", 3, 2),
        (1, "b", 2, 1),
    ]
    np.testing.assert_allclose(ions["mz"], [y3, b2], atol=1e-5)
    np.testing.assert_allclose(ions["error_ppm"], [-8, 5], atol=0.1)


@pytest.mark.parametrize(
    ("peptidoform", "mz"), [(None, [227.1026]), ("PEP[Odd]K", [227.1026]), ("PEPK", [])]
)
def test_nothing_is_labelled_without_a_mass_or_peaks(peptidoform, mz):
    assert annotate_spectrum(peptidoform, 2, mz, mz).is_empty()
