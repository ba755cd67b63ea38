"""What a study's pages are called."""

import contextlib
import json
from pathlib import PurePosixPath

import xarray as xr

OF_TABLE = "# It is for the table "
"""In the study of a prediction, before the table's path as JSON."""


def title_of(tree: xr.DataTree) -> str:
    """The name of its table or its only sample, or else its own."""
    for line in tree.attrs.get("study", "").splitlines():
        # The user may have edited the line.
        with contextlib.suppress(ValueError, TypeError):
            if line.startswith(OF_TABLE):
                return PurePosixPath(json.loads(line.removeprefix(OF_TABLE))).stem
    names = tree["reference"].sample.values.ravel().tolist()
    return str(names[0] if len(names) == 1 else tree.attrs["study_name"])
