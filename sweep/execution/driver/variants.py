"""Having the workers prepare the variants of a study's samples, side by side."""

import contextlib
import logging
import os
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from sweep.results.store.folder import Store
from sweep.samples.keys.spec import SampleSpec
from sweep.study.file import Study
from sweep.study.opening import Opened

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)


def open_on_workers(
    connected: Callable[[], "Client"], store: Store, study: Study, specs: Mapping[str, SampleSpec]
) -> dict[str, Opened]:
    """Those that are new to the results folder. To check the others, a finished study should not wait for a cluster."""
    known = manifest.samples if (manifest := store.stored_manifest()) else {}
    new = {name: spec for name, spec in specs.items() if name not in known}
    if not study.grid.has_sample_axes or len(new) < 2:
        return {}
    from sweep.execution.worker.variants import open_variant

    client, batch = connected(), uuid.uuid4().hex
    logger.info("Preparing %d variants of the samples on the workers", len(new))
    how = study.folder, study.analysis.has_flow, study.analysis.walls == "smooth", os.getpid()
    futures = {
        name: client.submit(open_variant, spec, *how, key=(f"prepare-{batch}", index))
        for index, (name, spec) in enumerate(new.items())
    }
    opened = {}
    try:
        for name, future in futures.items():
            # A worker may not see the file. If the fault is the sample's own, opening it here will tell.
            with contextlib.suppress(Exception):
                parcel = future.result()
                opened[name] = parcel.opened()
                for level, line in parcel.remarks:
                    logger.log(level, "%s", line)
    finally:
        for future in futures.values():
            future.release()
    return opened
