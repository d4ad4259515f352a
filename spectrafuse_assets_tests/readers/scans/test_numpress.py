import contextlib

import numpy as np
import pynumpress
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrafuse_assets.readers.scans import numpress

DECODERS = {
    "linear": (numpress.decode_linear, [1e5]),
    "pic": (numpress.decode_positive_integers, []),
    "slof": (numpress.decode_short_logged, [4000]),
}


@pytest.mark.parametrize("name", DECODERS)
@given(st.lists(st.floats(0, 4000), min_size=2, max_size=30))
def test_decoding_equals_the_reference_library(name, values):
    decode, scale = DECODERS[name]
    data = getattr(pynumpress, f"encode_{name}")(np.array(values), *scale)
    expected = getattr(pynumpress, f"decode_{name}")(data)
    np.testing.assert_allclose(decode(data.tobytes(), 100), expected, rtol=1e-12, atol=1e-12)


def test_a_single_value_is_read():
    data = pynumpress.encode_linear(np.array([100.5]), 1000).tobytes()
    assert numpress.decode_linear(data, 100).tolist() == [100.5]


def test_data_that_ends_inside_a_value_is_an_error():
    with pytest.raises(ValueError, match="cut short"):
        numpress.decode_positive_integers(bytes(3), 100)


@pytest.mark.parametrize("name", DECODERS)
@given(st.binary(max_size=60))
def test_any_bytes_give_a_bounded_array_or_an_error(name, data):
    with contextlib.suppress(ValueError):
        assert len(DECODERS[name][0](data, 10)) <= 13
