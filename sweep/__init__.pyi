# For editors and type checkers, which cannot follow the lazy loading in __init__.py.
from sweep import plot
from sweep.by_eye.api import prepare
from sweep.cells.api import local_porosity
from sweep.errors import InputError
from sweep.execution.api import run
from sweep.measures.api import measure
from sweep.prediction.api import predict
from sweep.reconstruction.api import reconstruct
from sweep.results.api import open_reconstruction, open_results
from sweep.samples.api import read_volume
from sweep.summaries.sensitivity import sensitivity

__version__: str
__all__ = [
    "InputError",
    "local_porosity",
    "measure",
    "open_reconstruction",
    "open_results",
    "plot",
    "predict",
    "prepare",
    "read_volume",
    "reconstruct",
    "run",
    "sensitivity",
]
