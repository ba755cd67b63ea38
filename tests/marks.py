import pytest


def exhaustive(*values):
    """Parameters that only `.ci/run --all` tries, as CI runs the same test with others."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)
