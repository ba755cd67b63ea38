import re
from pathlib import Path

import pytest

from sweep import InputError
from sweep.reconstruction.recipes.settings import Settings
from sweep.study.axes import SCHEDULE_AXES, SeedRange
from sweep.study.file import TABLES, read_study
from sweep.study.tables import AnalysisSpec, ExecutionSpec
from tests.studies import write_study


def faults_of(path):
    with pytest.raises(InputError) as caught:
        read_study(path)
    return str(caught.value)


def test_every_fault_is_reported_at_once_with_its_key_and_a_suggestion(tmp_path):
    path = write_study(
        tmp_path,
        sample='voxelsize = "1 um"',
        reconstruction='max_lags = 5\nmoves = "interfase"\nmax_steps = -1\nstart = "grain"\nseed = 1',
        sweep='measures = ["LSS"]\nseeds = [0]\nschedule = ["patient"]',
        analysis='extra_measures = ["formation_facter"]',
        more='[schedules.patient]\nkind = "exponential"\ntime_constnt = 1\n[measures.m]\ntwo_pont = 1\n[clusters]',
    )
    path.write_text(path.read_text() + '[samples.lost]\npath = "lost.tif"')
    lines = dict(line.strip().split(": ", 1) for line in faults_of(path).splitlines()[1:])
    expected = {
        "samples.rock.voxelsize": "Did you mean 'voxel_size'?",
        "reconstruction.max_lags": "Did you mean 'max_lag'?",
        "reconstruction.moves": "Did you mean 'interface'?",
        "reconstruction.max_steps": "greater than or equal to 0",
        "reconstruction.start": "Did you mean 'grains'?",
        "sweep.measures": "Did you mean 'LS'?",
        "sweep.seeds": "Did you mean 'seed'?",
        "analysis.extra_measures": "Did you mean 'formation_factor'?",
        "schedules.patient.time_constnt": "Did you mean 'time_constant'?",
        "schedules.patient.time_constant": "needed",
        "measures.m": "Did you mean 'two_point'?",
        "reconstruction.seed": "goes in [sweep]",
        "samples.lost.path": "does not exist",
        "clusters": "Did you mean 'cluster'?",
    }
    assert lines.keys() == expected.keys()
    for key, words in expected.items():
        assert words in lines[key]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ("seed = []", "at least one value"),
        ("seed = [1, 1]", "listed 2 times"),
        ("seed = [-1]", "greater than or equal to 0"),
        ("seed = [true]", "not true or false"),
        ("seed = [0.5]", "integer"),
        ("seed = { count = 1_000_000_000_000 }", "limit is 100,000"),
        ("seed = { count = 50_000 }\nmax_lag = [1, 2, 3]", "150,000 combinations"),
        ("seed = { from = 1, count = 2 }", "unknown key 'from'"),
        ("max_steps = [1, 2]", "in [reconstruction] too"),
        ("measures = [1]", "unknown name 1"),
        ("measures = [{}]", "unknown name"),
        ("tolerance = [nan]", "not nan"),
        ("weight_euler = [1]", "has the term euler"),
        ("stair_steps = [1]", "no schedule"),
        ("time_constant = [0]", "greater than 0"),
        ('seed = [0, 1]\nmax_lag = [3]\nzip = ["seed", "max_lag"]', "seed has 2, max_lag has 1"),
        ('zip = [["seed", "maxlag"]]', "unknown axis 'maxlag'"),
        ('zip = [["seed", "sample"], ["seed", "measures"]]', "only once"),
        ("zip = 3", "expected a list"),
        ("exclude = [{}]", "every run"),
        ("exclude = [{ seed = 7 }]", "7 is not among"),
        ("exclude = [{ max_lag = 7 }]", "unknown axis"),
        ('exclude = ["S"]', "expected a table"),
    ],
)
def test_a_faulty_sweep_is_refused(tmp_path, sweep, words):
    assert words in faults_of(write_study(tmp_path, sweep=sweep))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "at least one [samples.NAME]"),
        ("samples = 3", "expected a table"),
        ('[samples]\npath = "a.tif"', "[samples.NAME]"),
        ("[samples.a]\npath = “a.tif”", "straight quotes"),
        ("[samples.a]\npath = a.tif", "in quotes"),
        ("[samples.a]\nthreshold = 0,5", "decimal point"),
        ("[samples.a]\nperiodic = True", "lower case"),
        ("[samples.a]\nshape = [1; 2]", "commas"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_mistyped_file_gets_the_cause(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    assert words in faults_of(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    path = write_study(tmp_path, sample='voxel_size =\xa0"2 µm"')
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert read_study(path).samples["rock"].voxel_size == 2


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"data\berea\new.tif"', r"data\berea\new.tif"),
        (r'"C:\Users\u1\x.tif" # "quoted"', r"C:\Users\u1\x.tif"),
        (r'"data\\rock.tif"', r"data\rock.tif"),
        (r"'data\rock.tif'", r"data\rock.tif"),
        (r'"slices\"', "slices\\"),
        (r'"slices\\" # "x"', "slices\\"),
        (r'"gr\u00e8s \"A\".tif"', 'grès "A".tif'),
    ],
)
def test_a_lone_backslash_stands_for_itself(tmp_path, typed, meant):
    (tmp_path / "s.toml").write_text(f"# it's a study\n[samples.a]\npath = {typed}\n")
    assert read_study(tmp_path / "s.toml").samples["a"].path == meant


def test_a_cluster_file_stands_in_for_the_table(tmp_path):
    path = write_study(tmp_path, more="[cluster]\nworkers = 3")
    (tmp_path / "site").mkdir()
    (tmp_path / "site/c.toml").write_text('[cluster]\nscheduler_file = "s.json"')
    assert read_study(path).cluster.workers == 3
    assert read_study(path, tmp_path / "site/c.toml").cluster.scheduler_file == tmp_path / "site/s.json"


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("mine", "module:function"),
        ("absent_module:f", "no installed Python module"),
        ("mine:volumes", "Did you mean 'volume'?"),
        ("broken:f", "ZeroDivisionError"),
    ],
)
def test_a_function_that_cannot_be_found_is_a_fault(tmp_path, reference, words):
    (tmp_path / "mine.py").write_text("def volume(v): return 1")
    (tmp_path / "broken.py").write_text("1 / 0")
    assert words in faults_of(write_study(tmp_path, analysis=f'functions = ["{reference}"]'))


def test_the_manual_names_every_key():
    docs = Path(__file__).parents[3] / "docs"
    options = (docs / "measures.md").read_text(encoding="utf-8").partition("## Options")[2].partition("\n## ")[0]
    documented = set(re.findall(r"`\[?(\w+)", (docs / "study.md").read_text(encoding="utf-8") + options))
    models = (Settings, AnalysisSpec, ExecutionSpec, SeedRange)
    keys = {*TABLES, *SCHEDULE_AXES, "zip", "exclude", *(key for model in models for key in model.model_fields)}
    assert keys <= documented
