import numpy as np
import pytest

import sweep
from sweep import InputError
from sweep.cli.main import main
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample
from tests.annealing_tools import blobs

LAGS = np.arange(40)


def correlation(lags=LAGS):
    return np.exp(-lags / 4)


def two_point(porosity, lags=LAGS):
    return porosity**2 + porosity * (1 - porosity) * correlation(lags)


def opened(folder, columns, lags=LAGS, lag_heading="r", functions=("two_point",), **keys):
    rows, headings = np.column_stack([lags, *columns.values()]), ",".join([lag_heading, *columns])
    np.savetxt(folder / "t.csv", rows, delimiter=",", header=headings, comments="")
    return open_sample(make_spec(**dict.fromkeys(functions, "t.csv"), **keys), folder)


@pytest.mark.parametrize(
    ("heading", "values", "keys", "porosity"),
    [
        ("autocovariance", 0.16 * correlation(), {}, 0.2),
        ("Auto-covariance function", 0.16 * correlation(), {"porosity": 0.8}, 0.8),
        ("covariance", 0.16 * correlation(), {}, 0.2),
        ("covariance", two_point(0.2), {}, 0.2),
        ("autocorrelation", two_point(0.2), {}, 0.2),
        ("autocorrelation", correlation(), {"porosity": 0.3}, 0.3),
        ("scaled autocovariance", correlation(), {"porosity": 0.3}, 0.3),
        ("normalised S2", two_point(0.3) / 0.3, {"porosity": 0.3}, 0.3),
        ("S2/phi", two_point(0.3) / 0.3, {}, 0.3),
    ],
)
def test_other_forms_are_converted(tmp_path, heading, values, keys, porosity):
    table = opened(tmp_path, {heading: values}, **keys).tables["two_point"]
    np.testing.assert_allclose(table, two_point(porosity), rtol=0.01)


def test_one_function_gives_the_other_its_porosity(tmp_path):
    columns = {"autocorrelation": correlation(), "L": 0.7 * np.exp(-LAGS / 14)}
    sample = opened(tmp_path, columns, functions=("two_point", "lineal_path"))
    np.testing.assert_allclose(sample.tables["two_point"], two_point(0.7))


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"S2": 0.5 * (LAGS == 0)}, {}, "impossible"),
        ({"S2": 0.1 * (LAGS == 0)}, {}, "impossible"),
        ({"S2": 0.16 * correlation()}, {}, "impossible.*'autocovariance'"),
        ({"S2": 0.25 + 0.25 * np.exp(-((LAGS / 8) ** 2))}, {}, "impossible.*twice as far"),
        ({"S2": np.where(LAGS % 4 == 2, 0, np.where(LAGS, 0.4, 0.5))}, {}, "impossible"),
        ({"L": 0.3 * (LAGS < 6)}, {}, "impossible.*only flattens"),
        ({"L": 0.9 * correlation(4 * LAGS)}, {}, "impossible.*at least 0.8"),
        ({"S2": two_point(0.3), "L": 0.3 * np.exp(-LAGS / 30)}, {}, "impossible for one material"),
        ({"S2": two_point(0.3), "L": 0.3 * np.exp(-LAGS)}, {}, "at lag 1 .*impossible for one material"),
        ({"autocorrelation": correlation()}, {}, "normalised.*porosity"),
        ({"autocovariance": two_point(0.3)}, {}, "at most 0.25"),
        ({"autocovariance": 0.16 * correlation()}, {"porosity": 0.3}, "0.2 or 0.8, not 0.3"),
        ({"S2": two_point(0.2)}, {"porosity": 0.3}, "0.2, not 0.3"),
    ],
)
def test_what_no_material_has_is_refused(tmp_path, columns, keys, message):
    functions = ["lineal_path" if heading == "L" else "two_point" for heading in columns]
    with pytest.raises(InputError, match=message):
        opened(tmp_path, columns, functions=functions, **keys)


@pytest.mark.parametrize("values", [0.5 * (LAGS % 2 == 0), np.where(LAGS, 0.09, 0.3), abs(LAGS % 10 - 5) / 10])
def test_a_chequerboard_noise_and_stripes_are_possible(tmp_path, values):
    np.testing.assert_allclose(opened(tmp_path, {"S2": values}).tables["two_point"], values)


@pytest.mark.parametrize("porosity", [0.05, 0.3, 0.8])
@pytest.mark.parametrize("seed", range(4))
def test_the_noisy_tables_of_a_small_image_are_possible(tmp_path, porosity, seed):
    measured = sweep.measure(blobs((40, 40), porosity, seed, smoothing=2), only=["two_point", "lineal_path"])
    columns = {name: measured[name].values for name in ("two_point", "lineal_path")}
    assert opened(tmp_path, columns, measured.lag, functions=columns).porosity == pytest.approx(porosity)


@pytest.mark.parametrize(("heading", "edge"), [("r", 1), ("distance (um)", 2.5)])
def test_a_function_at_the_centres_of_bins(tmp_path, heading, edge):
    columns = {"S2": two_point(0.2, LAGS + 0.5), "L": 0.2 * np.exp(-(LAGS + 0.5) / 5)}
    sample = opened(tmp_path, columns, edge * (LAGS + 0.5), heading, ("two_point", "lineal_path"))
    np.testing.assert_allclose(sample.tables["lineal_path"], 0.2 * np.exp(-LAGS / 5), rtol=0.01)
    np.testing.assert_allclose(sample.tables["two_point"], two_point(0.2), rtol=0.01)
    assert sample.voxel_size == (edge if edge != 1 else None)


@pytest.mark.parametrize("heading", ["probability_scaled", "probability", "S2"])
@pytest.mark.parametrize(("shape", "width"), [((48, 48, 48), 1), ((256, 256), 1), ((256, 256), 2)])
def test_the_bins_of_porespy(tmp_path, heading, shape, width):
    """Under the centre of each bin, it gives the mean over the distances of the bin before."""
    pores = blobs(shape, 0.3, 0, smoothing=2)
    pairs = np.fft.ifftn(abs(np.fft.fftn(pores)) ** 2).real / pores.size
    radii = np.sqrt(sum(np.minimum(at, shape[0] - at) ** 2 for at in np.indices(shape)))
    edges = np.arange(0, 24, width)
    values = np.array([pairs[(edge - width < radii) & (radii <= edge)].mean() for edge in edges])
    columns = {heading: values / values[0] if heading == "probability" else values}
    table = opened(tmp_path, columns, edges + width / 2, "distance (voxels)").tables["two_point"]
    along_axes = np.mean([np.moveaxis(pairs, axis, -1).ravel()[:8] for axis in range(pores.ndim)], axis=0)
    np.testing.assert_allclose(table[:8], along_axes, atol=0.01)
    assert heading == "probability" or table[0] == pytest.approx(pores.mean())


@pytest.mark.parametrize("options", [[], ["--voxel-size", "2um"]])
@pytest.mark.parametrize("saved_again", [False, True])
def test_the_table_of_measure_is_read(tmp_path, options, saved_again):
    np.save(image := tmp_path / "rock.npy", pores := blobs((20, 20, 20), 0.25, 0))
    main(
        ["measure", str(image), "--only", "porosity,two_point,lineal_path", "--out", str(tmp_path / "m.csv"), *options]
    )
    if saved_again:
        text = (tmp_path / "m.csv").read_text(encoding="utf-8-sig").replace(",", ";").replace(".", ",")
        (tmp_path / "m.csv").write_text(f"Rock\n\n{text}", encoding="utf-16")
    sample = open_sample(make_spec(two_point="m.csv", lineal_path="m.csv"), tmp_path)
    for name, table in sample.tables.items():
        np.testing.assert_allclose(table, sweep.measure(pores, only=name)[name], rtol=1e-12)


def test_an_exported_table_gives_the_samples_own_curve(tmp_path):
    def export(*curves):
        rows = [
            f"{name},,{lag},{status},{two_point(porosity)[lag]}" for name, status, porosity in curves for lag in LAGS
        ]
        (tmp_path / "e.csv").write_text("\n".join(["sample,seed,lag,status,two_point", *rows]))
        return open_sample(make_spec(two_point="e.csv"), tmp_path)

    assert export(("a", "reference", 0.2), ("a", "done", 0.21)).porosity == pytest.approx(0.2)
    with pytest.raises(InputError, match="keep the rows of one"):
        export(("a", "reference", 0.2), ("b", "reference", 0.3))
