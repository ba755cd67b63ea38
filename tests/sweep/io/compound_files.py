"""Writing an OLE compound file, which olefile can only read, and a Zeiss .txm in one."""

import struct

import numpy as np

SECTOR, MINI_SECTOR, CUTOFF = 4096, 64, 4096
FREE, END, TABLE = -1, -2, -3


class _Sectors:
    def __init__(self, size):
        self.size, self.content, self.chains = size, b"", []

    def add(self, content):
        start, count = len(self.chains), -(-len(content) // self.size)
        self.content += content.ljust(count * self.size, b"\0")
        self.chains += [*range(start + 1, start + count), END]
        return start

    def add_scattered(self, content):
        """In runs of two sectors, of which the last comes first in the file."""
        following = END
        for start in reversed(range(0, len(content), 2 * self.size)):
            first = self.add(content[start : start + 2 * self.size])
            self.chains[-1], following = following, first
        return following

    def table(self):
        return np.array(self.chains + [FREE] * (-len(self.chains) % (SECTOR // 4)), "<i4").tobytes()


def compound_file(tree, is_scattered=False):
    """Version 4, up to 4 MB, from nested dictionaries of bytes."""
    large, small, entries = _Sectors(SECTOR), _Sectors(MINI_SECTOR), [None]

    def entry(name, kind, sibling, child, start=0, size=0):
        words = name.encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", words, len(words) + 2, kind, 1, FREE, sibling, child, start, size)

    def add(members):
        following = FREE
        for name, member in sorted(members.items(), key=lambda item: (len(item[0]), item[0].upper()), reverse=True):
            if isinstance(member, dict):
                child = add(member)
                entries.append(entry(name, 1, following, child))
            else:
                sectors = small if len(member) < CUTOFF else large
                start = sectors.add_scattered(member) if is_scattered else sectors.add(member)
                entries.append(entry(name, 2, following, FREE, start, len(member)))
            following = len(entries) - 1
        return following

    first = add(tree)
    entries[0] = entry("Root Entry", 5, FREE, first, large.add(small.content), len(small.content))
    directory, mini_table, table = large.add(b"".join(entries)), large.add(small.table()), len(large.chains)
    large.chains.append(TABLE)
    places = [mini_table - directory, 1, directory, 0, CUTOFF, mini_table, table - mini_table, END, 0, table]
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x10i", 62, 4, 0xFFFE, 12, 6, *places)
    return header.ljust(512, b"\xff").ljust(SECTOR, b"\0") + large.content + large.table()


def txm(path, voxels, size, lost=None, is_scattered=False):
    code = {"uint8": 3, "uint16": 5, "float32": 10}[voxels.dtype.name]
    numbers = zip(("NoOfImages", "ImageHeight", "ImageWidth", "DataType"), (*voxels.shape, code), strict=True)
    tree = {"ImageInfo": {name: struct.pack("<I", number) for name, number in numbers}}
    tree["ImageInfo"]["PixelSize"] = struct.pack("<f", size)
    for number, plane in enumerate(voxels, start=1):
        if number != lost:
            tree.setdefault(f"ImageData{-(-number // 100)}", {})[f"Image{number}"] = plane.tobytes()
    path.write_bytes(compound_file(tree, is_scattered))
