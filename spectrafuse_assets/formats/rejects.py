"""Why a row does not become a member."""

from enum import StrEnum


class Reason(StrEnum):
    """In the order in which they are tested. A reader may give a reason of its own as well."""

    DECOY = "decoy"
    # What only a reader can tell. It writes them into the column `reject`.
    LOWER_RANK = "lower rank"
    CROSS_LINK = "cross-link"
    FAILS_THRESHOLD = "marked as failing"
    NO_SPECTRUM = "no such spectrum"
    PRECURSOR_DISAGREES = "precursor disagrees"
    DIA = "DIA scan"
    NEGATIVE_MODE = "negative mode"

    QVALUE = "q-value too high"
    BAD_VALUES = "bad values"
    NO_PEAKS = "no peaks"
    NO_CHARGE = "no charge"
    CHARGE_RULED_OUT = "assumed charge ruled out"
    NO_PRECURSOR = "no precursor"
    FEW_BINS = "under 15 bins"
