"""The clusters at many cuts, from one linkage.

Complete linkage makes its strongest merges first, so a stricter cut only leaves out later ones.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.links import Links, links_at
from spectrafuse_assets.clustering.null_model import least_strength
from spectrafuse_assets.clustering.scoring import Scoring


def labels_at_cuts(
    links: Links,
    keys: NDArray[np.uint64],
    groups: NDArray[np.int64],
    scorings: Sequence[Scoring],
    is_required: Sequence[bool],
) -> Iterator[NDArray[np.int64] | None]:
    """For ever stricter `scorings`, of which the first gave `links` and `groups`.

    A group that is too large to link exactly has no order of merges, so it is linked again at
    each cut until it falls apart. While there is one, cuts that are not required yield None.
    """
    everyone = np.arange(len(keys))
    joined, strength = everyone.copy(), np.zeros(len(keys), np.int64)
    pending = everyone
    for position, scoring in enumerate(scorings):
        if position and len(pending):
            if not is_required[position]:
                yield None
                continue
            links = links_at(links.models, links.rescoring.spectra, scoring)
            groups = links.groups()
        approximated = everyone[:0]
        if len(pending):
            merges = np.column_stack([np.arange(len(pending)), np.zeros(len(pending), np.int64)])
            own_labels = links.clusters(keys[pending], groups, merges)
            joined[pending], strength[pending] = pending[merges[:, 0]], merges[:, 1]
            too_large = links.too_large(groups)
            approximated = pending[own_labels[too_large]]
            pending, links = pending[too_large], links.take(too_large)

        least = least_strength(-(scoring.high_res_cut or -scoring.log10_p_cut))
        labels = np.where(strength >= least, joined, everyone)
        labels[pending] = approximated
        while not np.array_equal(labels, further := labels[labels]):
            labels = further
        yield labels
