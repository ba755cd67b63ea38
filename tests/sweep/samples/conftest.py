import numpy as np
import pytest
import tifffile
from PIL import Image

from sweep import read_volume


@pytest.fixture
def read(tmp_path):
    def saved_and_read(values, name="v.npy", **keys):
        path = tmp_path / name
        if name.endswith(".tiff"):
            tifffile.imwrite(path, values)
        else:
            np.save(path, values) if name.endswith(".npy") else Image.fromarray(values).save(path)
        return read_volume(path, **keys)

    return saved_and_read
