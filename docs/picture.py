"""Draws the README's picture: `python docs/picture.py` writes picture.png beside this file."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import sweep
from sweep.grains.pack import synthetic_sandstone

SIDE, CELL = 96, 32
ZOOM, GAP, CAPTION = 3, 14, 52
SOLID, PORE, ISOLATED = (233, 228, 216), (20, 50, 79), (230, 130, 0)
RECIPES = {
    "S2 alone": {"measures": "S"},
    "S2 and lineal path": {"measures": "LS"},
    "connected recipe": {"measures": "connected", "schedule": "quench", "start": "grains", "moves": "interface"},
}


def middle_slice(pores: np.ndarray) -> Image.Image:
    """Pores that are cut off from the largest cluster, in 3D, have a colour of their own."""
    clusters, _ = ndimage.label(pores)
    largest = np.bincount(clusters[pores]).argmax()
    kinds = pores.astype(int) + (pores & (clusters != largest))
    colours = np.array([SOLID, PORE, ISOLATED], np.uint8)[kinds[SIDE // 2]]
    return Image.fromarray(colours).resize((SIDE * ZOOM, SIDE * ZOOM), Image.Resampling.NEAREST)


def main() -> None:
    sample = synthetic_sandstone((SIDE,) * 3, porosity=0.18, grain_size=14, seed=0)
    volumes = {"synthetic sample": sample}
    for name, recipe in RECIPES.items():
        volumes[name] = sweep.reconstruct(sample, periodic=True, **recipe).values

    pitch = SIDE * ZOOM + GAP
    picture = Image.new("RGB", (len(volumes) * pitch + GAP, pitch + CAPTION + 24), "white")
    pen, large, small = ImageDraw.Draw(picture), ImageFont.load_default(19), ImageFont.load_default(15)
    for place, (name, pores) in enumerate(volumes.items()):
        left = GAP + place * pitch
        share = sweep.local_porosity(pores, CELL).percolating_cells.item()
        pen.text((left, 6), name, "black", large)
        pen.text((left, 30), f"{share:.0%} of cells of side {CELL} percolate", "#444444", small)
        picture.paste(middle_slice(pores), (left, CAPTION))
    key = "Middle slices. Dark: the largest connected pore cluster. Orange: pores cut off from it."
    pen.text((GAP, pitch + CAPTION - 4), key, "#444444", small)
    picture.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
