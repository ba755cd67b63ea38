"""Frames, and pure black or white that was never imaged, are neither pore nor solid."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from sweep import InputError
from sweep.samples.arrays import as_volume
from tests.sweep.samples.rocks import greys, rock
from tests.sweep.samples.scenes import F, H, overlap, paint
from tests.sweep.samples.test_framing import kept

PORES = F < 0.25
GREY = paint(170, (PORES, 70))
Y, X = np.indices(F.shape)
SQUARE = (abs(Y - 115.5) < 16) & (abs(X - 115.5) < 16)


@pytest.mark.parametrize(
    ("patch", "value", "name"),
    [(SQUARE, 0, "v.png"), (SQUARE, 255, "v.png"), (SQUARE, 0, "v.jpg"), (np.hypot(Y - 90, X - 140) < 20, 0, "v.png")],
)
def test_a_patch_in_the_middle_becomes_rock_like_the_rest(read, patch, value, name):
    volume = read(np.where(patch, value, GREY).astype("u1"), name, threshold="auto")
    found = volume.values[0]
    assert found.mean() == pytest.approx(0.25, abs=0.01) and "never imaged" in volume.preparation
    assert (found == PORES)[~patch].mean() > 0.98 and 0.02 < found[patch].mean() < 0.6


@pytest.mark.parametrize(("pore", "value", "angle"), [(70, 0, 3), (70, 255, 3), (70, 0, 1), (-10, 0, 3)])
def test_the_corners_of_a_turned_picture_are_cut_off(pore, value, angle):
    turned = ndimage.rotate(paint(170, (PORES, pore)), angle, reshape=False, order=1, cval=value)
    volume = as_volume(turned, threshold="auto")
    assert ndimage.rotate(F < 2, angle, reshape=False, order=0)[kept(volume)].all() and volume.read().size > 230**2
    assert overlap(volume.read(), ndimage.rotate(PORES, angle, reshape=False, order=0)[kept(volume)]) > 0.92


def test_the_borders_of_aligned_slices_are_cut_off():
    pores = rock((16, 64, 64))
    stack = greys(pores)
    for z, width in enumerate([0, 3, 1, 2] * 4):
        stack[z, :width] = stack[z, :, 64 - width :] = 0
    volume = as_volume(stack, threshold="auto")
    assert stack[kept(volume)].all() and overlap(volume.read(), pores[kept(volume)]) == 1 and volume.shape > (16, 55)


def test_black_that_is_kept_is_no_class_of_grey():
    assert overlap(as_volume(GREY * ~SQUARE, threshold="auto", crop="none").read(), PORES | SQUARE) > 0.95


def test_black_all_over_is_refused():
    with pytest.raises(InputError, match="never imaged"):
        as_volume(GREY * ((Y % 40 > 19) | (X % 40 > 19)), threshold="auto")


@pytest.mark.parametrize(
    ("picture", "porosity"),
    [
        (paint(170, (PORES, -30)), 0.25),
        (paint(190, (H < 0.5, 100), (F < 0.1, -30)), 0.1),
        (paint(190, (H < 0.5, 100), (F < 0.015, -30)), 0.015),
        (paint(190, (H < 0.5, 100)) * (F >= 0.2), 0.2),
    ],
)
def test_pores_that_are_clipped_to_black_stay(picture, porosity):
    volume = as_volume(picture, threshold="auto")
    assert overlap(volume.read(), porosity > F) > 0.9 and "never imaged" not in " ".join(volume.preparation)


@pytest.mark.parametrize("name", ["v.png", "v.jpg"])
@pytest.mark.parametrize("mat", ["white", "#2040c0"])
def test_the_picture_inside_a_rule_a_mat_and_a_caption(read, name, mat):
    page = Image.new("RGB", (320, 330), mat)
    ImageDraw.Draw(page).rectangle((38, 13, 297, 272), "black")
    ImageDraw.Draw(page).text((40, 290), "Figure 3. A sandstone", "black")
    page.paste(Image.fromarray(picture := paint((200, 190, 175), (PORES, (60, 120, 200)))), (40, 15))
    volume = read(np.array(page), name, pore="blue")
    rows, columns = kept(as_volume(volume))
    assert (
        15 <= rows.start <= 16 and 270 <= rows.stop <= 271 and 40 <= columns.start <= 41 and 295 <= columns.stop <= 296
    )
    assert volume.mean() == pytest.approx(float(read(picture, name, pore="blue").mean()), abs=0.005)
