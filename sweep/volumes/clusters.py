"""Pores that are joined through faces."""

import cc3d
import numpy as np
from numpy.typing import NDArray

from sweep.volumes.volume import Voxels


def label_clusters(voxels: Voxels) -> NDArray[np.uint32]:
    """0 in the solid."""
    return cc3d.connected_components(voxels, connectivity=6, out_dtype=np.uint32)
