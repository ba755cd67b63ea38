"""A program for test_registry.py. It registers a measure, looks for it everywhere, and writes to the working folder."""

import contextlib
import importlib
import inspect
import io
import json
import math
import runpy
import sys
from pathlib import Path

import numpy as np

import sweep
from sweep.measures.measure import Dimension, Measure, Option, number
from sweep.measures.registry import MEASURES
from sweep.variables import Column, Curve, Topic, Variable

RATE = Option("fading_rate", 1.0, number(lambda rate: rate > 0, "the rate is above 0"), "Per second", "RATE")
TIMES = np.array([0.0, 0.5, 2.0])


def fade(subject):
    rate = RATE.of(subject.settings)
    return {"time": TIMES, "glow": subject.porosity * np.exp(-rate * TIMES), "half_life": math.log(2) / rate}


FADING = Measure(
    "fading",
    fade,
    {
        "glow": Variable("the pores' glow", ("time",), criterion="afterglow", curve=Curve(Topic("Fading", "It dims."))),
        "half_life": Variable("half-life of the glow", units="s", column=Column("structure", "t½", "time to halve")),
    },
    {"time": Dimension("time since the flash", units="s")},
    options=(RATE,),
)


def printed(*words):
    from sweep.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(words) == 0
    return " ".join(text.getvalue().split())


def planned_ids(**keys):
    from sweep.study.analyses import built_in_analyses
    from sweep.study.tables import AnalysisSpec

    return [analysis.id for analysis in built_in_analyses(AnalysisSpec(extra_measures="glow", **keys), 4, [])]


def look_everywhere():
    usual, faster = planned_ids(), planned_ids(fading_rate=2)
    assert usual == planned_ids(fading_rate=1, contact_angle=0) and usual[0] == faster[0] and usual[1] != faster[1]
    importlib.import_module("sweep.study.plan")

    assert "numba" not in sys.modules

    import pandas as pd
    from bokeh.models import ColumnDataSource
    from distributed import Client

    from sweep.summaries.closing import summary_table

    pores = np.random.default_rng(0).permutation(np.arange(12**3) % 4 == 0).reshape(12, 12, 12)
    np.save("rock.npy", pores)
    glow, half_life = 0.25 * np.exp(-2 * TIMES), math.log(2) / 2

    found = sweep.measure(pores, only="fading", fading_rate=2)
    assert np.allclose(found.glow, glow) and found.half_life == half_life and found.time.units == "s"
    assert "fading_rate" in inspect.signature(sweep.measure).parameters and "glow" not in sweep.measure(pores)

    command = ["measure", "rock.npy", "--only", "glow", "--fading-rate", "2"]
    table = printed(*command, "--out", "one.csv")
    assert "half_life 0.346574 s" in table and "time [s] 0 0.5 2 glow 0.25 0.09197 0.004579" in table
    assert json.loads(printed(*command, "--json"))["time"] == TIMES.tolist()
    assert np.allclose(pd.read_csv("one.csv").query("variable == 'glow'")[["time [s]", "value"]].T, [TIMES, glow])

    study = {
        "samples": {"rock": {"path": "rock.npy"}},
        "reconstruction": {"shape": [12] * 3, "max_steps": 10, "max_lag": 4},
        "sweep": {"measures": "S"},
        "analysis": {"measures": ["fading"], "fading_rate": 2, "cell_sizes": []},
    }
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback) as client:
        tree = sweep.run(study, "out", client)
    assert np.allclose(tree["runs"].glow, glow) and np.allclose(tree["reference"].half_life, half_life)
    assert "t½ [s]" in summary_table(tree) and "0.3466" in summary_table(tree)
    printed("export", "out", "all.csv")
    assert np.allclose(pd.read_csv("all.csv")["half_life [s]"], half_life)
    printed("export", "out", "glow.csv", "--variable", "glow")
    assert np.allclose(pd.read_csv("glow.csv").glow, [*glow, *glow])
    printed("report", "out")
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("time to halve [s]", "It dims.", "afterglow", "time since the flash [s]"))
    (drawn,) = next(
        one.data["ys"] for one in sweep.plot.curves(tree, "glow").select(ColumnDataSource) if "ys" in one.data
    )
    assert np.allclose(drawn, glow)
    assert sweep.plot.scalar(tree, "half_life").yaxis[0].axis_label.text == "half-life of the glow [s]"

    page = runpy.run_path(str(Path(__file__).parents[3] / "docs" / "measures.py"))["current_page"]()
    assert "| `fading`\\* | `glow`: the pores' glow (`time`)" in page and "| `fading_rate` | Per second" in page


if __name__ == "__main__":
    MEASURES[FADING.name] = FADING
    look_everywhere()
