"""`python docs/picture.py` draws section.jpg, show.jpg and picture.png beside this file, from a synthetic sandstone."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import morphology, segmentation

import sweep
from sweep.cli.main import main as command
from sweep.grains.spheres import synthetic_sandstone
from sweep.plot.cubes import cube_png
from sweep.volumes.colouring import COLOURS

HERE = Path(__file__).absolute().parent
ROCK = {"shape": (64, 512, 640), "porosity": 0.2, "grain_size": 20, "seed": 0}
EPOXY, QUARTZ = np.array([45, 125, 205]), np.array([236, 228, 210])
PANEL, GAP, CAPTION, SHOWN = 300, 60, 40, 200


def photograph(pores: np.ndarray) -> Image.Image:
    """As under a microscope: dyed pores, grains of several shades with dark contacts, blur and noise."""
    random = np.random.default_rng(0)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(~pores), 1)
    grains = segmentation.watershed(-depth, ndimage.label(morphology.h_maxima(depth, 0.3))[0])
    shades = random.uniform(0.78, 1.05, grains.max() + 1)[grains] * (1 - 0.3 * segmentation.find_boundaries(grains))
    colours = ndimage.gaussian_filter(np.where(pores[..., None], EPOXY, shades[..., None] * QUARTZ), (0.5, 0.5, 0))
    return Image.fromarray(np.uint8((colours + random.normal(0, 3, (*pores.shape, 1))).clip(0, 255)))


def side_by_side(panels: dict[str, Image.Image]) -> Image.Image:
    picture = Image.new("RGB", (len(panels) * (PANEL + GAP) - GAP, PANEL + CAPTION), "white")
    pen, middle = ImageDraw.Draw(picture), PANEL // 2
    for place, (caption, panel) in enumerate(panels.items()):
        left = place * (PANEL + GAP)
        picture.paste(panel.convert("RGB").resize((PANEL, PANEL), Image.Resampling.LANCZOS), (left, 0))
        pen.text((left + middle, PANEL + 10), caption, "black", ImageFont.load_default(18), anchor="ma")
        if place:
            pen.polygon([(left - 40, middle - 14), (left - 40, middle + 14), (left - 18, middle)], "#888888")
    return picture


def prediction(section: Path) -> Image.Image:
    with tempfile.TemporaryDirectory() as scratch:
        found = sweep.predict(section, pore="blue", voxel_size="5 um", out=scratch)
    panel = Image.new("RGB", (PANEL, PANEL), COLOURS[0])
    pen, rows = ImageDraw.Draw(panel), {"porosity": (100, "%"), "permeability": (1013.25, "mD")}
    for row, (name, (factor, unit)) in enumerate(rows.items()):
        low, median, high = (f"{float(f'{value:.2g}'):g}" for value in found[name].values * factor)
        lines = ((name.capitalize(), 20, 0), (f"{median} {unit}", 40, 26), (f"{low} to {high}", 20, 76))
        for words, size, down in lines:
            pen.text((PANEL // 2, 28 + 138 * row + down), words, COLOURS[1], ImageFont.load_default(size), anchor="ma")
    return panel


def main() -> None:
    section = HERE / "section.jpg"
    photograph(synthetic_sandstone(**ROCK)[0]).save(section, quality=80, subsampling=0)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(HERE.parent):
        command(["show", "docs/section.jpg", "--pore", "blue", "--voxel-size", "5um", "--out", f"{scratch}/show.png"])
        shown = Image.open(f"{scratch}/show.png").convert("RGB")
    shown.thumbnail((1300, 1300))
    shown.save(HERE / "show.jpg", quality=75)

    found = Image.new("RGB", (SHOWN, SHOWN), COLOURS[0])
    found.paste(COLOURS[1], mask=Image.fromarray(sweep.read_volume(section, pore="blue").values[0, :SHOWN, :SHOWN]))
    volume = sweep.reconstruct(section, (128, 128, 128), recipe="auto", pore="blue").values
    panels = {
        "A thin section (synthetic)": Image.open(section).crop((0, 0, SHOWN, SHOWN)),
        "Its pores": found,
        "A 3D rock to solve the flow in": Image.open(io.BytesIO(cube_png(volume, 128))),
        "With 90 % intervals": prediction(section),
    }
    side_by_side(panels).quantize(64).save(HERE / "picture.png", optimize=True)


if __name__ == "__main__":
    main()
