"""Slices of a sample and its reconstructions side by side, with a slider through their depth."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from bokeh.models import Column, ColumnDataSource, CustomJS, Div, LayoutDOM, LinearColorMapper, Row, Slider
from bokeh.plotting import figure

from sweep.plot.style import HIGHLIGHTS, in_lines, leave_swipes_to_the_page, plain_title
from sweep.results.store.folder import LAYERS, Store
from sweep.results.store.packing import LARGEST_SLICE, central_layers, unpack_voxels
from sweep.results.store.volumes import run_view
from sweep.summaries.combinations import COMBINATION, Comparison
from sweep.volumes.bits import packed
from sweep.volumes.colouring import COLOURS, colour_numbers

_PANEL_PIXELS = 250

# Layers travel as bits, one binary digit of their colours' numbers after another.
_SHOW_LAYER = """
for (const source of sources) {
    const [bits] = source.data.bits, [image] = source.data.image;
    const first = Math.min(cb_obj.value - 1, source.data.layers[0] - 1) * image.length;
    const digitBytes = Math.ceil(source.data.layers[0] * image.length / 8);
    image.fill(0);
    for (let digit = 0; digit * digitBytes < bits.length; digit++)
        for (let at = 0; at < image.length; at++)
            image[at] |= ((bits[digit * digitBytes + ((first + at) >> 3)] >> (7 - ((first + at) & 7))) & 1) << digit;
    source.data = {...source.data, image: [image]};
}
"""


def shown_runs(comparison: Comparison, order: Sequence[int]) -> Iterator[tuple[str, xr.Dataset]]:
    """The label, and the first run that has a volume, finished if any is, of each combination or of the best few."""
    for index in order[: len(HIGHLIGHTS) + 1] if len(order) > len(HIGHLIGHTS) + 1 else sorted(order):
        runs = comparison.runs.isel({COMBINATION: index})
        for at in np.argsort(runs.status.values != "done", kind="stable"):
            if _middle_layer(runs.isel(seed=at)) is not None:
                yield comparison.labels[index], runs.isel(seed=at)
                break


def slice_panels(comparison: Comparison, order: Sequence[int], folder: Path | None) -> LayoutDOM:
    """Without the results `folder`, only the middle slices, which the tree holds."""
    store, has_labels = Store(folder) if folder else None, len(comparison.phases) > 2
    stacks = [
        (label, f"seed {run.seed.item()}", layers)
        for label, run in shown_runs(comparison, order)
        if (layers := _run_layers(run, store, has_labels)) is not None
    ]
    side = max((max(layers.shape[1:]) for *_, layers in stacks), default=LARGEST_SLICE)
    if (own := _sample_layers(comparison.reference, store, has_labels)) is not None:
        stacks.insert(0, (comparison.whole_title, "the sample", _centre(own, side)))
    if not stacks:
        return Div(text="There is no volume to show.")

    sources = [_source(layers) for *_, layers in stacks]
    panels = [_panel(title, note, source, side) for (title, note, _), source in zip(stacks, sources, strict=True)]
    rows = Row(children=[*panels], sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "align-items": "end"})
    count = max(len(layers) for *_, layers in stacks)
    if count == 1:
        return rows
    slider = Slider(start=1, end=count, value=count // 2 + 1, step=1, title=f"Depth, in {count} even steps", width=280)
    slider.js_on_change("value", CustomJS(args={"sources": sources}, code=_SHOW_LAYER))
    return Column(children=[slider, rows], sizing_mode="stretch_width")


def _middle_layer(results: xr.Dataset, has_labels: bool = False) -> np.ndarray | None:
    if "mid_slice" not in results:
        return None
    inside = results.mid_slice.values >= 0
    values = results.mid_slice.values[inside.any(axis=1)][None, :, inside.any(axis=0)]
    return values.astype(np.uint8 if has_labels else bool) if inside.any() else None


def _sample_layers(reference: xr.Dataset, store: Store | None, has_labels: bool) -> np.ndarray | None:
    record = store.get(reference.checksum.item(), LAYERS) if store else None
    return _middle_layer(reference, has_labels) if record is None else _without_repeats(unpack_voxels(record))


def _run_layers(run: xr.Dataset, store: Store | None, has_labels: bool) -> np.ndarray | None:
    layers = run_view(store, run.run_id.item(), central_layers) if store else None
    return _middle_layer(run, has_labels) if layers is None else _without_repeats(layers)


def _centre(layers: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(0, (length - side) // 2) for length in layers.shape[1:])
    return layers[:, top : top + side, left : left + side]


def _without_repeats(layers: np.ndarray) -> np.ndarray:
    """A 2D image is the same at every depth."""
    return layers[:1] if (layers == layers[0]).all() else layers


def _source(layers: np.ndarray) -> ColumnDataSource:
    count, height, width = layers.shape
    middle = colour_numbers(layers[count // 2])
    bits = packed(layers if layers.dtype == bool else colour_numbers(layers)).ravel()
    return ColumnDataSource(
        {"image": [middle], "bits": [bits], "layers": [count], "width": [width], "height": [height]}
    )


def _panel(title: str, note: str, source: ColumnDataSource, side: int) -> figure:
    """All panels have the same `side`, so that they are to one scale."""
    plot = figure(
        frame_width=_PANEL_PIXELS,
        frame_height=_PANEL_PIXELS,
        x_range=(0, side),
        y_range=(side, 0),
        tools="",
        min_border=6,
        # Bokeh leaves crumbs of its first, unplaced drawing in the leftmost pixels.
        styles={"flex": "none", "break-inside": "avoid", "clip-path": "inset(0 0 0 2px)"},
    )
    plot.update(toolbar_location=None, outline_line_color=None)
    leave_swipes_to_the_page(plot)
    plot.axis.visible = plot.grid.visible = False
    size = f"{source.data['width'][0]} × {source.data['height'][0]} voxels"
    plot.add_layout(plain_title(f"{note}; {size}", text_font_size="11px", text_font_style="normal"), "above")
    for line in reversed(in_lines(title, 31)):
        plot.add_layout(plain_title(line, text_font_size="12px", standoff=2), "above")
    colours = LinearColorMapper(palette=list(COLOURS), low=-0.5, high=len(COLOURS) - 0.5)
    plot.image("image", x=0, y=0, dw="width", dh="height", source=source, color_mapper=colours)
    return plot
