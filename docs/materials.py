"""`python -m docs.materials` draws materials.png beside this file: synthetic samples, and their reconstructions."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import ndimage

import sweep
from benchmarks.materials import felt, moulds, open_foam
from sweep.grains.spheres import synthetic_sandstone

SHAPE = (128, 128, 128)
RANDOM = np.random.default_rng(0)


def layers() -> np.ndarray:
    waves = ndimage.gaussian_filter(RANDOM.normal(size=SHAPE), (1.5, 7, 7), mode="wrap")
    return waves - ndimage.gaussian_filter(waves, (2.5, 0, 0), mode="wrap") > 0


def dipping_cracks() -> np.ndarray:
    field = ndimage.gaussian_filter(RANDOM.normal(size=SHAPE), (1.5, 5, 5), mode="wrap")
    sheared = np.stack([np.roll(field[..., x], x, axis=0) for x in range(SHAPE[2])], axis=-1)
    return sheared > np.quantile(sheared, 0.8)


def from_sections(sample: np.ndarray, recipe: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        files: dict[str, list[str]] = {"xy": [], "xz": [], "yz": []}
        for axis, (plane, paths) in enumerate(files.items()):
            for place in range(8, SHAPE[axis], 16):
                paths.append(f"{folder}/{plane}-{place}.npy")
                np.save(paths[-1], sample.take(place, axis))
        return sweep.reconstruct(files, SHAPE, recipe=recipe).values


def main() -> None:
    samples = {"Grains": synthetic_sandstone(SHAPE, 0.2, 18, 0), "Layers": layers(), "Dipping cracks": dipping_cracks()}
    samples |= {"Open foam": open_foam(SHAPE[0]), "Felt": felt(SHAPE[0]), "Moulds": moulds(SHAPE[0])}
    figure, panels = plt.subplots(len(samples), 3, figsize=(7.5, 15), layout="constrained")
    for row, (name, sample) in zip(panels, samples.items(), strict=True):
        for panel, voxels in zip(
            row, (sample, from_sections(sample, "auto"), from_sections(sample, "LS")), strict=True
        ):
            panel.imshow(voxels[:, SHAPE[1] // 2], cmap="gray_r")
            panel.set(xticks=[], yticks=[])
        row[0].set_ylabel(name)
    for panel, title in zip(panels[0], ("The sample", "auto", "The paper's LS"), strict=True):
        panel.set_title(title)
    picture = Path(__file__).with_name("materials.png")
    figure.savefig(picture, dpi=100)
    Image.open(picture).convert("L").quantize(4).save(picture, optimize=True)


if __name__ == "__main__":
    main()
