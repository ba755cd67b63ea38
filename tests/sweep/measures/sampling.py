from sweep.measures import pore_sizes


def sample_roughly(monkeypatch):
    """For tests that compare pore sizes and survival times with each other, and not with the truth."""
    monkeypatch.setattr(pore_sizes, "_BATCH", 1000)
    monkeypatch.setattr(pore_sizes, "_RELATIVE_ERROR", 0.03)
