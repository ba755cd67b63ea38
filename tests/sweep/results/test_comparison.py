import numpy as np

from sweep.execution.single import measure_for_comparison
from sweep.samples.sample import Sample
from sweep.summaries.closing import comparison_table
from sweep.volumes.volume import Volume


def test_the_table_names_the_axes_along_which_nothing_flows():
    tube = np.zeros((8, 8, 8), bool)
    tube[2:5, :, 2:5] = True
    measured = measure_for_comparison(Sample((Volume(tube),)), None, 160)
    assert "faces along z or x," in comparison_table(measured, measured)
