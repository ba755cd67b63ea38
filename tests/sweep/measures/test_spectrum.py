import itertools
import math

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.measures import spectrum
from sweep.measures.api import measure_sample
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.studies import rock
from tests.sweep.measures.sampling import sample_roughly


def of_images(*images, periodic=False, orientations=()):
    volumes = tuple(Volume(image if image.ndim == 3 else image[None], periodic=periodic) for image in images)
    return measure_sample(Sample(volumes, orientations=orientations), ["spectral_density"])


def density(voxels, periodic=False):
    return of_images(voxels, periodic=periodic)["spectral_density" if voxels.ndim == 3 else "section_spectral_density"]


def smooth_field(shape, width, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")


def brute_force(voxels, wavenumbers):
    """Counts S2 at every shift of a periodic array, sums its Fourier series, and averages that over shells."""
    axes, shifts = tuple(range(voxels.ndim)), np.array(list(np.ndindex(voxels.shape)))
    covariance = [np.mean(voxels & np.roll(voxels, shift, axes)) - voxels.mean() ** 2 for shift in shifts]
    waves = 2 * np.pi * np.array(list(itertools.product(*map(np.fft.fftfreq, voxels.shape))))
    power, step = np.cos(waves @ shifts.T) @ covariance, 2 * np.pi / min(voxels.shape)
    weights = np.maximum(1 - abs(np.linalg.norm(waves, axis=1) - wavenumbers[:, None]) / step, 0)
    return np.where(wavenumbers > 0.999 * step, weights @ power / weights.sum(axis=1), np.nan)


@pytest.mark.parametrize("shape", [(8, 9, 10), (9, 8, 7), (14, 17)])
def test_it_is_the_fourier_transform_of_the_counted_covariance(shape):
    voxels = smooth_field(shape, 0.7) > 0.1
    found = density(voxels, periodic=True)
    np.testing.assert_allclose(found, brute_force(voxels, found.wavenumber.values), rtol=0.01)


def test_that_of_sections_is_the_mean_of_a_volumes_slices():
    voxels = smooth_field((8, 8, 8), (0.5, 1, 1.5)) > 0
    found = of_images(voxels, periodic=True).section_spectral_density
    slices = [each for axis in range(3) for each in np.moveaxis(voxels, axis, 0)]
    np.testing.assert_allclose(found, np.mean([brute_force(each, found.wavenumber.values) for each in slices], 0), 0.01)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(60, 64, 70), (500, 531)])
def test_white_noise_is_flat_at_its_variance(shape, periodic):
    found = density(np.random.default_rng(0).random(shape) < 0.3, periodic).sel(wavenumber=slice(1, None))
    np.testing.assert_allclose(found, 0.3 * 0.7, rtol=0.1)
    assert found.mean() == pytest.approx(0.3 * 0.7, rel=0.02)


@pytest.mark.parametrize("shape", [(64, 64, 64), (200, 256)])
def test_a_wave_peaks_at_its_wavenumber(shape):
    places = np.indices(shape)
    found = density(np.sin(2 * np.pi * (0.6 * places[0] + 0.8 * places[1]) / 9.3) > 0)
    half_a_mode = np.pi / min(shape)
    assert found.idxmax().item() == pytest.approx(2 * np.pi / 9.3, abs=half_a_mode)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(64, 64, 64), (512, 512)])
def test_its_integral_is_the_variance(shape, periodic):
    """Parseval's theorem, less the few per cent that lie beyond either end of the wavenumbers."""
    voxels = smooth_field(shape, 2) > 0.01
    found = density(voxels, periodic)
    shell = found.wavenumber**2 / (2 * np.pi**2) if len(shape) == 3 else found.wavenumber / (2 * np.pi)
    assert 0.92 < (found * shell).integrate("wavenumber") / voxels.var() < 1.02


def spheres(side, radius, number, seed):
    """The pores between overlapping spheres, `number` to a voxel, cut from a larger volume."""
    centres = np.random.default_rng(seed).uniform(5, side + 18, (round(number * (side + 13) ** 3), 3))
    solid, squares = np.zeros((side + 24,) * 3, bool), (np.arange(-5, 6) - centres[..., None] % 1) ** 2
    for (z, y, x), (of_z, of_y, of_x) in zip((centres.astype(int) - 5).tolist(), squares, strict=True):
        solid[z : z + 11, y : y + 11, x : x + 11] |= of_z[:, None, None] + of_y[:, None] + of_x < radius**2
    return ~solid[12:-12, 12:-12, 12:-12]


def test_scans_of_overlapping_spheres_have_their_closed_form():
    radius, number = 4.0, 0.004
    found = (sum(density(spheres(96, radius, number, seed)) for seed in range(6)) / 6).sel(wavenumber=slice(0.3, 1))
    r, ball = np.linspace(0, 2 * radius, 400), number * 4 / 3 * np.pi * radius**3
    covariance = np.exp(-ball * (1 + 3 * r / (4 * radius) - (r / radius) ** 3 / 16)) - math.exp(-2 * ball)
    wanted = np.trapezoid(4 * np.pi * r**2 * covariance * np.sinc(np.outer(found.wavenumber, r) / np.pi), r)
    np.testing.assert_allclose(found, wanted, rtol=0.1)
    assert (found / wanted).mean() == pytest.approx(1, abs=0.03)


def test_the_faces_of_a_scan_leak_no_power():
    """Pore on one side of a wall. If the faces were joined, they would make a second wall, and double the power."""
    halves = np.indices((128, 128))[1] < 64
    ball = np.sum((np.indices((128, 128)) - 63.5) ** 2, axis=0) < 20**2
    # Both lie where the window is flat, and there it has raised the power by this much.
    raised = float(spectrum._window(128).max()) ** 2
    for image, wanted in ((halves, raised / 2), (ball, raised**2)):
        scan, wrapped = (
            density(image, periodic).sel(wavenumber=slice(1, 2)).mean().item() for periodic in (False, True)
        )
        assert scan / wrapped == pytest.approx(wanted, rel=0.05)


def test_shapes_have_the_same_points_and_values():
    runs = sum(density(smooth_field((40, 40, 40), 1, seed) > 0, periodic=True) for seed in range(4))
    scans = sum(density(smooth_field((90, 70, 80), 1, seed)[5:, 9:, 3:] > 0) for seed in range(4, 8))
    assert (runs / scans).size == runs.size
    np.testing.assert_allclose((runs / scans).sel(wavenumber=slice(0.6, None)), 1, rtol=0.1)


def test_images_weigh_as_their_areas_and_orientations_alike():
    small, large = smooth_field((20, 20), 1) > 0, smooth_field((40, 50), 2) > 0
    first, second = density(small).reindex_like(density(large)), density(large)
    np.testing.assert_allclose(
        of_images(small, large).section_spectral_density, ((first + 5 * second) / 6).fillna(second)
    )
    oriented = of_images(small, large, orientations=("xy", "xz")).section_spectral_density
    np.testing.assert_allclose(oriented, ((first + 2 * second) / 3).fillna(second))


def test_a_large_volume_is_the_mean_of_its_boxes(monkeypatch):
    monkeypatch.setattr(spectrum, "_LARGEST_BOX", 16)
    voxels = rock((12, 25, 14))
    found = sweep.measure(da.from_array(voxels, 9), only="spectral_density").spectral_density
    np.testing.assert_allclose(found, (density(voxels[:, :12]) + density(voxels[:, 12:24])) / 2)


@pytest.mark.parametrize(("voxels", "power"), [(rock(), 3), (rock()[0], 2)])
def test_its_unit_is_a_length_to_the_dimension(voxels, power, monkeypatch):
    sample_roughly(monkeypatch)
    found = sweep.measure(voxels, only="spectral_density", voxel_size=2).spectral_density
    assert (found.units, found.wavenumber.units) == (f"um^{power}", "um^-1")
    np.testing.assert_allclose(found, 2**power * density(voxels).values)
    assert found.wavenumber[-1] == np.pi / 2 and "spectral_density" not in sweep.measure(voxels, max_lag=1)


@pytest.mark.extended
def test_a_study_compares_an_image_with_volumes_by_their_sections(tmp_path, own_client):
    np.save(tmp_path / "image.npy", image := rock((1, 64, 64))[0])
    study = {
        "samples": {name: {"path": tmp_path / "image.npy", "voxel_size": size} for name, size in (("a", 2), ("b", 3))},
        "reconstruction": {"shape": [16] * 3, "max_steps": 10, "max_lag": 4},
        "sweep": {"measures": "S"},
        "analysis": {"measures": ["spectral_density"], "cell_sizes": []},
    }
    tree = sweep.run(study, tmp_path / "out", own_client)
    sample, run = (tree[node].to_dataset().sel(sample="b").squeeze() for node in ("reference", "runs"))
    assert sample.spectral_density.isnull().all() and run.spectral_density.units == "um^3"
    for results, voxels in ((sample, image), (run, sweep.open_reconstruction(tmp_path / "out", sample="b"))):
        alone = sweep.measure(voxels, only="spectral_density", voxel_size=3).section_spectral_density
        known = results.section_spectral_density.dropna("wavenumber")
        np.testing.assert_allclose(known.sel(wavenumber=alone.wavenumber, method="nearest"), alone)
        np.testing.assert_allclose(known.wavenumber[[0, -1]], alone.wavenumber[[0, -1]], rtol=1e-6)
    assert main(["report", str(tmp_path / "out")]) == 0
    assert "Spectral density" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
