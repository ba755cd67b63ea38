"""The XML of OME-TIFF, whose planes may lie in many files."""

from pathlib import Path
from xml.etree import ElementTree

from sweep.errors import InputError
from sweep.io.spacing import Spacing


def pixels_of(xml: str | None, path: Path) -> ElementTree.Element | None:
    """The `Pixels` element of the one image, from the file itself or from the companion that it names."""
    root = ElementTree.fromstring(xml or "<none/>")
    pointer = root.find("{*}BinaryOnly")
    if pointer is not None and (companion := _beside(path, pointer.get("MetadataFile", ""))).is_file():
        if companion.suffix.lower() in (".tif", ".tiff"):
            import tifffile

            root = ElementTree.fromstring(tifffile.tiffcomment(companion) or "<none/>")
        else:
            root = ElementTree.parse(companion).getroot()
    images = root.findall(".//{*}Pixels")
    if len(images) > 1:
        raise InputError(f"it holds {len(images)} separate images; save the one that you mean")
    return images[0] if images else None


def _beside(path: Path, name: str) -> Path:
    return path.parent / Path(name.replace("\\", "/")).name


def spacing_of(pixels: ElementTree.Element) -> Spacing:
    lengths = [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"]
    return Spacing.stated(lengths, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"])


def planes_in_files(pixels: ElementTree.Element, path: Path) -> list[tuple[Path, int]] | None:
    """The file and the page of each z, or None if one file holds them all."""
    blocks = [(data, uuid.get("FileName", "")) for data in pixels.findall("{*}TiffData") for uuid in data]
    if len({name for _, name in blocks}) < 2:
        return None
    depth = int(pixels.attrib["SizeZ"])
    places: dict[int, tuple[Path, int]] = {}
    blocks.sort(key=lambda block: int(block[0].get("FirstZ", 0)))
    starts = [int(data.get("FirstZ", 0)) for data, _ in blocks]
    for (data, name), start, following in zip(blocks, starts, [*starts[1:], depth], strict=True):
        if not (file := _beside(path, name)).is_file():
            raise InputError(f"its plane {start} is in {name}, which is missing")
        count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else following - start))
        if count > 2**20:
            raise InputError(f"its description is damaged: it gives {name} {count:,} planes")
        places |= {start + step: (file, int(data.get("IFD", 0)) + step) for step in range(count)}
    if len(places) != depth or max(places) != depth - 1:
        raise InputError(f"it describes {depth} planes, but says where {len(places)} of them are")
    return [places[z] for z in range(depth)]
