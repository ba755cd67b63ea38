"""One small labelled volume, and a way to write it in each format. Its three lengths differ, so swapped axes show."""

import base64
import bz2
import gzip
import io
import itertools
import struct
import tarfile
import zipfile
import zlib

import h5py
import hdf5plugin
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import scipy.io
import tifffile
import xarray as xr
import zarr
from PIL import Image

from tests.sweep.io.compound_files import txm

LABELS = np.random.default_rng(4).choice(np.array([0, 1, 7], np.uint8), (12, 9, 14), p=[0.5, 0.3, 0.2])
PORE = LABELS == 1
SIZE = 2.5
AWKWARD_NAMES = ["phi20%_dry", "%03d 1 2", "LISTER", "LIST 1", " a", "=a", "~a", "'a'", "core #2", "a\\b", "Grès"]


def slices(folder, suffix=".png", mode="L", labels=LABELS):
    folder.mkdir(parents=True, exist_ok=True)
    for z, plane in enumerate(labels, start=1):
        Image.fromarray(plane).convert(mode).save(folder / f"scan2_{z}{suffix}")


def slices_with_shuffled_palettes(folder):
    folder.mkdir()
    for z, plane in enumerate(LABELS):
        greys = np.random.default_rng(z).permutation(8).astype(np.uint8)
        picture = Image.fromarray(np.argsort(greys).astype(np.uint8)[plane])
        picture.putpalette(np.repeat(greys, 3).tolist())
        picture.save(folder / f"{z}.png")


def zipped_slices(path):
    slices(folder := path.with_name("unzipped"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.iterdir()):
            archive.write(file, f"rock/slices/{file.name}")
            archive.writestr(f"__MACOSX/rock/slices/._{file.name}", "fork")
        archive.writestr("rock/README.txt", "12 slices")


def tarred(path, members):
    with tarfile.open(path, "w:gz" if path.suffix == ".gz" else "w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


def npy_bytes(array=LABELS):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def tiff_page_by_page(path):
    with tifffile.TiffWriter(path) as writer:
        for plane in LABELS:
            writer.write(plane)
        writer.write(LABELS[0, ::3, ::3], subfiletype=1)


def pillow_tiff(path):
    first, *rest = map(Image.fromarray, LABELS)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def imagej(path, depth=SIZE, **options):
    metadata = {"axes": "ZYX", "unit": "\\u00B5m", "spacing": depth}
    tifffile.imwrite(path, LABELS, imagej=True, resolution=(1 / SIZE, 1 / SIZE), metadata=metadata, **options)


def ome_tiff(path):
    sizes = {f"PhysicalSize{axis}": 2500 for axis in "XYZ"} | {f"PhysicalSize{axis}Unit": "nm" for axis in "XYZ"}
    tifffile.imwrite(path, LABELS, ome=True, metadata={"axes": "ZYX", **sizes})


def metaimage_header(data_file, *more, kind="UCHAR", spacing="2.5 2.5 2.5"):
    lines = ["ObjectType = Image", "NDims = 3", "DimSize = 14 9 12", f"ElementSpacing = {spacing}", *more]
    return "\n".join([*lines, f"ElementType = MET_{kind}", f"ElementDataFile = {data_file}\n"]).encode()


def metaimage(path):
    path.write_bytes(
        metaimage_header("v.raw", "BinaryDataByteOrderMSB = True", "HeaderSize = -1", "Unit = um", kind="SHORT")
    )
    path.with_name("v.raw").write_bytes(b"header" + LABELS.astype(">i2").tobytes())


def imperial_metaimage(path):
    path.write_text(
        "ObjectType =  Image\r\nNDims =\t3\r\nElementType = MET_UCHAR\r\n// DimSize = 1 2 3\r\n\r\n"
        "DimSize =    \t14\t9\t12\r\nElementSize = \t2.5 2.5 2.5 // microns\r\n"
        "ElementDataFile = v.raw\r\nthreshold 0 0\r\n"
    )
    path.with_name("v.raw.gz").write_bytes(gzip.compress(LABELS.tobytes()))


def nrrd_file(path, encoding, dtype="u1"):
    header = {"encoding": encoding, "space dimension": 3, "space directions": np.eye(3) * 0.0025}
    nrrd.write(str(path), LABELS.astype(dtype), header | {"space units": ["mm"] * 3}, index_order="C")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/labels", data=LABELS[None], chunks=(1, 5, 4, 3), compression="gzip")
        file["scan/labels"].attrs["element_size_um"] = [SIZE] * 3
        file["histogram"], file["preview"] = np.arange(8), LABELS[0]


def labelled(dtype="i2"):
    coordinates = {
        name: (name, np.arange(length) * SIZE, {"units": "micron"})
        for name, length in zip("zyx", LABELS.shape, strict=True)
    }
    return xr.DataArray(LABELS.astype(dtype), coordinates, ("z", "y", "x"), "rock").transpose("x", "z", "y")


def matlab_73(path, array=LABELS, kind="uint8"):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = array.T
        file["A"].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def ome_zarr(path, zarr_format):
    axes = [{"name": "t"}, {"name": "c"}, *({"name": name, "unit": "micrometer"} for name in "zyx")]
    levels = [
        {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": [1, 1, *[SIZE * 2**level] * 3]}]}
        for level in (0, 1)
    ]
    attributes = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(path, zarr_format=zarr_format)
    group.attrs.update(attributes if zarr_format == 2 else {"ome": attributes})
    group.create_array("0", data=LABELS[None, None])
    group.create_array("1", data=LABELS[None, None, ::2, ::2, ::2])


def vtk(path, encoding, dimensions, arrays):
    header = f"# vtk DataFile Version 3.0\n\n{encoding}\nDATASET STRUCTURED_POINTS\nDIMENSIONS {dimensions}\n"
    path.write_bytes(f"{header}SPACING 2.5 2.5 2.5\nORIGIN 0 0 0\n".encode() + arrays + b"\n")


def words(array):
    return " ".join(map(str, array.ravel())).encode()


def vti(path, form, content, compressor="", kind="Int16"):
    path.write_text(
        f'<VTKFile type="ImageData" byte_order="BigEndian" {compressor}>'
        '<ImageData WholeExtent="1 14 0 8 0 11" Spacing="2.5 2.5 2.5"><Piece Extent="1 14 0 8 0 11"><PointData>'
        f'<DataArray type="{kind}" Name="rock" format="{form}">\n {content.decode()}\n</DataArray>'
        "</PointData></Piece></ImageData></VTKFile>"
    )


def compressed_vti(path):
    content = LABELS.astype(">i2").tobytes()
    pieces = [zlib.compress(content[:2000]), zlib.compress(content[2000:])]
    header = struct.pack(">5I", 2, 2000, len(content) - 2000, *map(len, pieces))
    encoded = base64.b64encode(header) + base64.b64encode(b"".join(pieces))
    vti(path, "binary", encoded, 'compressor="vtkZLibDataCompressor"')


def amira(path, mode="BINARY-LITTLE-ENDIAN", kind="byte", content=None, codec="", unit="µm"):
    content = LABELS.tobytes() if content is None else content
    header = (
        f"# Avizo {mode} 2.1\n\ndefine Lattice 14 9 12\n\nParameters {{\n"
        f'  Units {{\n    Coordinates "{unit}"\n  }}\n  BoundingBox 10 42.5 0 20 -5 22.5,\n'
        '  CoordType "uniform"\n}\n\n'
        f"Lattice {{ {kind} Data }} @1{codec and f'({codec},{len(content)})'}\n\n# Data section follows\n@1\n"
    )
    path.write_bytes(header.encode() + content + b"\n")


def run_lengths():
    runs = [(label, len(list(run))) for label, run in itertools.groupby(LABELS.ravel()[100:])]
    return bytes([128 + 100, *LABELS.ravel()[:100], *(byte for label, count in runs for byte in (count, label))])


def nifti(path, kind=nibabel.Nifti1Image, stored=LABELS, scaling=None):
    image = kind(stored.T, np.diag([SIZE] * 3 + [1]))
    image.header.set_xyzt_units("micron")
    if scaling:
        image.header.set_slope_inter(*scaling)
    nibabel.save(image, path)


def mrc(path):
    with mrcfile.new(path, LABELS.astype("i2")) as file:
        file.voxel_size = SIZE * 1e4


def dicom(path, pixels, **keywords):
    image = pydicom.Dataset()
    image.SOPClassUID, image.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    image.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    image.PixelSpacing, image.SliceThickness = [SIZE / 1000] * 2, SIZE / 1000
    image.update(keywords)
    image.save_as(path, enforce_file_format=True)


def dicom_series(folder, suffix=".dcm"):
    """Its names are in no order, and each slice has its own intercept."""
    folder.mkdir()
    for z, plane in enumerate(LABELS.astype("i2")):
        place = [0, 0, round(z * SIZE / 1000, 6)]
        more = {"RescaleIntercept": -z, "RescaleSlope": 1, "SliceThickness": 1}
        dicom(folder / f"IM{z * 5 % 12}{suffix}", plane + z, ImagePositionPatient=place, **more)


def vgi(path):
    path.with_suffix(".vol").write_bytes(b"head" + LABELS.astype("<u2").tobytes())
    path.write_text(
        "{volume1}\n[representation]\nsize = 14 9 12\ndatatype = unsigned integer\nbitsperelement = 8\n[file1]\n"
        f"SkipHeader = 4\nFileFormat = raw\nName = D:\\scans\\{path.stem}.vol\nBitsPerElement = 16\n{{scene}}\n"
        "[geometry]\nresolution = 1 1 1\n{volumeprimitive1}\n"
        "[geometry]\nunit = mm\nresolution = 0.0025 0.0025 0.0025\n"
    )


def anu_blocks(folder, engine="h5netcdf"):
    folder.mkdir()
    for number, start in enumerate(range(0, 12, 5)):
        block = LABELS[start : start + 5].astype("i2")
        notes = {"zdim_total": 12, "number_of_files": 3, "zdim_range": [start, start + len(block) - 1]}
        notes |= {"voxel_size_xyz": [SIZE / 1000] * 3, "voxel_unit": "mm"}
        tomogram = xr.Dataset({"tomo": (("tomo_zdim", "tomo_ydim", "tomo_xdim"), block)}, attrs=notes)
        tomogram.to_netcdf(folder / f"block{number:08}.nc", engine=engine)


def ome_files(folder):
    folder.mkdir()
    names = [f"plane_{z * 5 % 12}.ome.tif" for z in range(12)]
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    sizes = " ".join(f'Size{a}="{n}" PhysicalSize{a}="{SIZE}"' for a, n in zip("ZYX", LABELS.shape, strict=True))
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        f'<Pixels DimensionOrder="XYZCT" Type="uint8" SizeC="1" SizeT="1" {sizes}>{places}</Pixels></Image></OME>'
    )
    for name, plane in zip(names, LABELS, strict=True):
        tifffile.imwrite(folder / name, plane, description=xml, metadata=None)


def each_slice(folder, suffix, save):
    folder.mkdir()
    for z, plane in enumerate(LABELS):
        save(folder / f"slice{z}{suffix}", plane)


def zstd_netcdf(path):
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip("zyx", LABELS.shape, strict=True))
        file.create_variable("rock", tuple("zyx"), data=LABELS, chunks=LABELS.shape, **hdf5plugin.Zstd())


def gslib(path, title, count="1"):
    np.savetxt(path, LABELS.ravel(), "%d", header=f"{title}\n{count}\nfacies", comments="")


def table(path, order, step=1, **options):
    z, y, x = np.indices(LABELS.shape).reshape(3, -1) * step
    columns = {"x": x + 1, "y": y + 1, "z": z + 1, "v": LABELS.ravel()}
    np.savetxt(path, np.column_stack([columns[name] for name in order]), "%g", comments="", **options)


SHAPE = {"shape": LABELS.shape}
PALETTE = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))

# File name: (writer, options to read it with). A name that starts with "sized" states the voxel size with its unit.
FILES = {
    "plain.tif": (lambda path: tifffile.imwrite(path, LABELS), {}),
    "big_endian.TIFF": (lambda path: tifffile.imwrite(path, LABELS.astype("u2"), byteorder=">", bigtiff=True), {}),
    "lzw_tiled.tif": (lambda path: tifffile.imwrite(path, LABELS, compression="lzw", tile=(16, 16)), {}),
    "white_is_zero.tif": (lambda path: tifffile.imwrite(path, LABELS, photometric="miniswhite"), {}),
    "one_bit.tif": (lambda path: tifffile.imwrite(path, PORE), {}),
    "palette.tif": (lambda path: tifffile.imwrite(path, LABELS, colormap=PALETTE), {}),
    "rgb.tif": (lambda path: tifffile.imwrite(path, np.stack([LABELS] * 3, -1), photometric="rgb"), {}),
    "planar.tif": (
        lambda path: tifffile.imwrite(path, np.stack([LABELS] * 3, 1), photometric="rgb", planarconfig="separate"),
        {},
    ),
    "dpi.tif": (lambda path: tifffile.imwrite(path, LABELS, resolution=(300, 300), resolutionunit="inch"), {}),
    "pages.tif": (tiff_page_by_page, {}),
    "pillow.tif": (pillow_tiff, {}),
    "sized_imagej.tif": (imagej, {}),
    "sized_one_description.tif": (lambda path: imagej(path, truncate=True), {}),
    "sized.ome.tif": (ome_tiff, {}),
    "png": (slices, {}),
    "bmp_rgb": (lambda path: slices(path, ".bmp", "RGB"), {}),
    "png_rgba": (lambda path: slices(path, ".PNG", "RGBA"), {}),
    "png_16_bit": (lambda path: slices(path, ".png", "I;16"), {}),
    "png_1_bit": (lambda path: slices(path, ".png", "1", PORE), {}),
    "png_palettes": (slices_with_shuffled_palettes, {}),
    "tiffs [1]": (lambda path: slices(path, ".tif"), {}),
    "slices.zip": (zipped_slices, {}),
    "bytes.raw": (LABELS.tofile, SHAPE),
    "floats.dat": (lambda path: LABELS.astype("<f4").tofile(path), {**SHAPE, "dtype": "float32"}),
    "offset.bin": (
        lambda path: path.write_bytes(b"BM..." + LABELS.astype(">u2").tobytes()),
        {**SHAPE, "dtype": "uint16be", "offset": 5},
    ),
    "bytes.raw.gz": (lambda path: path.write_bytes(gzip.compress(LABELS.tobytes())), SHAPE),
    "bytes.raw.tar.gz": (lambda path: tarred(path, {"./a/v.raw": LABELS.tobytes(), "a/notes.txt": b"1 2"}), SHAPE),
    "sized.mhd": (metaimage, {}),
    "unitless_imperial.mhd": (imperial_metaimage, {}),
    "sized.mha": (
        lambda path: path.write_bytes(
            metaimage_header("LOCAL", "CompressedData = True", "DistanceUnits = um") + zlib.compress(LABELS)
        ),
        {},
    ),
    "unitless_metaimage.tar": (
        lambda path: tarred(path, {"v.mhd": metaimage_header("v.raw"), "v.raw": LABELS.tobytes()}),
        {},
    ),
    "sized_gzip.nrrd": (lambda path: nrrd_file(path, "gzip", ">i8"), {}),
    "sized_text.nrrd": (lambda path: nrrd_file(path, "ascii", "f4"), {}),
    "sized.nhdr": (lambda path: nrrd_file(path, "raw", "u2"), {}),
    "sized.h5": (hdf5, {}),
    "sized_4.nc": (lambda path: labelled().to_netcdf(path, engine="h5netcdf", group="scan"), {}),
    "sized_3.nc": (lambda path: labelled().to_netcdf(path, engine="scipy"), {}),
    "sized_packed.nc": (
        lambda path: labelled("f4").to_netcdf(
            path, encoding={"rock": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}, engine="h5netcdf"
        ),
        {},
    ),
    "v5.mat": (lambda path: scipy.io.savemat(path, {"A": LABELS * 1.0, "n": 3}, do_compression=True), {}),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"s": {"A": LABELS, "name": "rock"}}), {}),
    "v73.mat": (matlab_73, {}),
    "c.npy": (lambda path: np.save(path, LABELS.astype(">f8")), {}),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(LABELS)), {}),
    "fortran_4d.npy": (lambda path: np.save(path, np.asfortranarray(LABELS[..., None])), {}),
    "no_suffix": (lambda path: path.write_bytes(npy_bytes()), {}),
    "c.npy.bz2": (lambda path: path.write_bytes(bz2.compress(npy_bytes())), {}),
    "one.npz": (lambda path: np.savez_compressed(path, rock=LABELS, size=3.0), {}),
    "two.npz": (lambda path: np.savez(path, other=1 - LABELS, rock=LABELS), {"dataset": "rock"}),
    "v2.zarr": (lambda path: zarr.create_array(path, data=LABELS, chunks=(5, 4, 3), order="F", zarr_format=2), {}),
    "sharded.zarr": (lambda path: zarr.create_array(path, data=LABELS, chunks=(4, 4, 7), shards=(8, 8, 14)), {}),
    "sized_xarray.zarr": (lambda path: labelled().to_zarr(path, zarr_format=2), {}),
    "sized_ome_2.zarr": (lambda path: ome_zarr(path, 2), {}),
    "sized_ome_3": (lambda path: ome_zarr(path, 3), {}),
    "unitless_text.vtk": (
        lambda path: vtk(path, "ASCII", "14 9 12", b"POINT_DATA 1512\nSCALARS v int\n" + words(LABELS)),
        {},
    ),
    "unitless_colour.vtk": (
        lambda path: vtk(path, "ASCII", "14 9 12", b"POINT_DATA 1512\nCOLOR_SCALARS v 1\n" + words(LABELS / 255)),
        {},
    ),
    "unitless_cells.vtk": (
        lambda path: vtk(
            path,
            "BINARY",
            "15 10 13",
            b"CELL_DATA 1512\nSCALARS v short 1\nLOOKUP_TABLE default\n" + LABELS.astype(">i2").tobytes(),
        ),
        {},
    ),
    "unitless_text.vti": (lambda path: vti(path, "ascii", words(LABELS)), {}),
    "unitless_zlib.vti": (compressed_vti, {}),
    "sized.am": (amira, {}),
    "sized_big_endian.am": (lambda path: amira(path, "BINARY", "short", LABELS.astype(">i2").tobytes()), {}),
    "sized_text.am": (lambda path: amira(path, "3D ASCII", "float", words(LABELS)), {}),
    "sized_zip.am": (lambda path: amira(path, content=zlib.compress(LABELS), codec="HxZip"), {}),
    "sized_runs.am": (lambda path: amira(path, content=run_lengths(), codec="HxByteRLE"), {}),
    "sized_offset.am": (amira, {**SHAPE, "offset": 99}),
    "sized.nii": (nifti, {}),
    "sized_2.nii.gz": (lambda path: nifti(path, nibabel.Nifti2Image), {}),
    "sized_scaled.nii": (lambda path: nifti(path, stored=LABELS * 2 + 6, scaling=(0.5, -3)), {}),
    "sized_pair.img": (lambda path: nifti(path, nibabel.Nifti1Pair), {}),
    "sized.mrc": (mrc, {}),
    "sized.rec": (mrc, {}),
    "sized_frames.dcm": (lambda path: dicom(path, LABELS, SpacingBetweenSlices=SIZE / 1000), {}),
    "sized_dicom": (dicom_series, {}),
    "sized_dicom_without_suffixes": (lambda path: dicom_series(path, ""), {}),
    "sized.txm": (lambda path: txm(path, LABELS.astype("u2"), SIZE), {}),
    "sized.vgi": (vgi, {}),
    "sized_by_vgi.vol": (lambda path: vgi(path.with_suffix(".vgi")), {}),
    "sized_anu_4": (anu_blocks, {}),
    "sized_anu_3": (lambda path: anu_blocks(path, "scipy"), {}),
    "sized_ome_files": (ome_files, {}),
    "zstd.nc": (zstd_netcdf, {}),
    "pgm": (lambda path: slices(path, ".pgm"), {}),
    "pgm_of_few_greys": (
        lambda path: each_slice(path, ".pgm", lambda file, plane: file.write_bytes(b"P2 14 9 7\n" + words(plane))),
        {},
    ),
    "pbm": (lambda path: slices(path, ".pbm", "1", PORE), {}),
    "text_slices": (lambda path: each_slice(path, ".txt", np.savetxt), {}),
    "npy_slices": (lambda path: each_slice(path, ".npy", np.save), {}),
    "raw_slices": (lambda path: each_slice(path, ".raw", lambda file, plane: plane.tofile(file)), SHAPE),
    "unitless.gslib": (lambda path: gslib(path, "14 9 12 2.5 2.5 2.5 0 0 0"), {}),
    "unitless_gslib.out": (lambda path: gslib(path, "SGSIM realizations", "1 14 9 12 0.5 0.5 0.5 2.5 2.5 2.5"), {}),
    "grid.sgems": (lambda path: gslib(path, "rock (14x9x12)"), {}),
    "bare_gslib.dat": (lambda path: gslib(path, "rock"), SHAPE),
    "xyzv.txt": (lambda path: table(path, "xyzv"), {}),
    "zyxv.txt": (lambda path: table(path, "zyxv"), SHAPE),
    "sized_table.csv": (lambda path: table(path, "vzxy", SIZE, delimiter=",", header="v,Z (um),X (um),Y (um)"), {}),
    "pores.xyz": (lambda path: np.savetxt(path, np.argwhere(PORE)[:, ::-1], "%d"), {}),
    "pores_from_1.txt": (lambda path: np.savetxt(path, np.argwhere(PORE) + 1, "%d"), SHAPE),
    "unitless_bits.vti": (
        lambda path: vti(
            path, "binary", base64.b64encode(struct.pack(">I", 189) + bytes(np.packbits(PORE))), kind="Bit"
        ),
        {},
    ),
    "column.dat": (lambda path: np.savetxt(path, LABELS.ravel(), "%d"), SHAPE),
    "rows.txt": (lambda path: np.savetxt(path, LABELS.reshape(-1, 14), header="14 x 9 x 12"), SHAPE),
    "commas.csv": (lambda path: np.savetxt(path, LABELS.reshape(-1, 14), "%d", ",", encoding="utf-16"), SHAPE),
}


def write(folder, name):
    """The file's path, and the options that it needs."""
    writer, options = FILES[name]
    writer(folder / name)
    return folder / name, {"pore": 1, **options}
