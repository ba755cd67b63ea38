"""Segmentation against published masks, and the memory that a whole slide takes."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from benchmarks.harness import DATA, Row, heading, in_new_process, line, peak_bytes, rock
from sweep.samples.keys.spec import make_spec
from sweep.samples.load import learner, open_scan, to_volume
from sweep.samples.pipeline import segment_scan
from sweep.samples.sample import open_sample

LAMPS = {"warm": (1.0, 0.85, 0.6), "cool": (0.7, 0.85, 1.0), "green": (0.8, 1.0, 0.75)}
MASK_GREYS = (29, 76, 150, 226)
"""Those of the grey slices' masks, pore first."""
MARKED_ROWS = 0.03
_SLIDE_TILE = 512


def under_lamp(picture: np.ndarray, tint: tuple[float, float, float]) -> np.ndarray:
    """Tinted, half as bright in the farthest corner as at an off-centre spot, and a sixth bluer at the right."""
    y, x = np.meshgrid(*(np.linspace(0, 1, side) for side in picture.shape[:2]), indexing="ij")
    from_spot = (y - 0.3) ** 2 + (x - 0.4) ** 2
    light = (1 - 0.5 * from_spot / from_spot.max())[..., None] * np.dstack(
        [1 - x / 12, np.ones_like(x), 1 - (1 - x) / 12]
    )
    return np.rint(picture * light * tint).astype(np.uint8)


def photographs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each with its pores."""
    for mask in sorted(DATA.glob("photographs/*_labelsubgroups.tif")):
        yield tifffile.imread(str(mask).replace("_labelsubgroups", "")), np.array(Image.open(mask)) == 2


def grey_slices() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each with its classes, numbered as marks are."""
    for mask in sorted(DATA.glob("greys/*_mask.tif")):
        classes = np.searchsorted(MASK_GREYS, np.array(Image.open(mask).convert("L"))) + 1
        yield tifffile.imread(str(mask).replace("_mask", "")), classes.astype(np.uint8)


def strokes(classes: np.ndarray) -> np.ndarray:
    return classes * (np.arange(len(classes)) % round(1 / MARKED_ROWS) == 16)[:, None].astype(np.uint8)


def segmented(image: np.ndarray, folder: Path, truth: np.ndarray, **keys: Any) -> tuple[np.ndarray, np.ndarray]:
    """The pores that are found, and the true ones in the same box."""
    tifffile.imwrite(folder / "image.tif", image)
    spec = make_spec(path=folder / "image.tif", **keys)
    scan, request = open_scan(spec, folder)
    prepared = segment_scan(scan, spec, "image", learner(spec, folder))
    pores = to_volume(scan, prepared, "image", spec, request).read()[0]
    return pores, truth[np.ix_(*prepared.kept.indices[1:])]


def overlap(found: np.ndarray, truth: np.ndarray) -> float:
    return float((found & truth).sum() / (found | truth).sum())


def _synthetic() -> np.ndarray:
    pores = np.kron(rock("", quick=True)[0], np.ones((4, 4), bool))
    noise = np.random.default_rng(0).normal(0, 4, (*pores.shape, 3))
    return (np.where(pores[..., None], (50, 130, 200), (220, 210, 190)) + noise).astype(np.uint8)


def _row(words: str, results: list[tuple[np.ndarray, np.ndarray]]) -> str:
    errors = [abs(found.mean() / truth.mean() - 1) for found, truth in results]
    return line(words, f"{np.mean(errors):.1%}", f"{max(errors):.1%}", f"{min(overlap(*each) for each in results):.2f}")


def accuracy_table() -> Iterator[str]:
    yield heading("Images", "Mean error of porosity", "Worst", "Worst overlap")
    with tempfile.TemporaryDirectory() as name:
        folder, dyed, grey = Path(name), list(photographs()), list(grey_slices())
        lit = [(under_lamp(picture, tint), pores) for picture, pores in dyed for tint in LAMPS.values()]
        for words, cases in ((f'{len(dyed)} photographs, `pore = "blue"`', dyed), ("The same under tinted lamps", lit)):
            yield _row(words, [segmented(picture, folder, pores, pore="blue") for picture, pores in cases])
        ways = {
            f'{len(grey)} grey slices of a plug, `threshold = "auto"`': {"threshold": "auto"},
            f"The same, from strokes on {MARKED_ROWS:.0%} of the rows": {"marks": folder / "marks.png"},
        }
        for words, way in ways.items():
            results = []
            for greys, classes in grey:
                Image.fromarray(strokes(classes)).save(folder / "marks.png")
                results.append(segmented(greys, folder, classes == 1, **way))
            yield _row(words, results)


def _segment_slide(path: Path) -> tuple[float, float, int]:
    began = time.perf_counter()
    porosity = open_sample(make_spec(path=path, pore="blue"), Path()).porosity
    return porosity, time.perf_counter() - began, peak_bytes()


def run(folder: Path, quick: bool) -> Iterator[Row]:
    picture, side = (_synthetic(), 1024) if quick else (next(photographs())[0], 20_000)
    tile = np.tile(picture, (4, 4, 1))[:_SLIDE_TILE, :_SLIDE_TILE].copy()
    tiles = (tile for _ in range((-(-side // _SLIDE_TILE)) ** 2))
    layout = {"shape": (side, side, 3), "dtype": np.uint8, "tile": tile.shape[:2], "compression": "jpeg"}
    tifffile.imwrite(folder / "slide.tif", tiles, photometric="rgb", **layout)
    porosity, seconds, peak = in_new_process(_segment_slide, folder / "slide.tif")
    yield Row(f"The dye of a tiled slide of {side:,}² pixels", seconds, "s")
    yield Row("Its peak memory", peak / 1e6, "MB", "2,000")
    yield Row("Its porosity", 100 * porosity, "%")
