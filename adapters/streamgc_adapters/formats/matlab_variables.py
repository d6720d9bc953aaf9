"""The variables of a MATLAB file, under dotted names: through scipy, or h5py for version 7.3."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import import_extra
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.formats.binary import size_of
from streamgc_adapters.formats.packed import check_unpacked

Variables = dict[str, Any]
"""Arrays, which may still be on disk, lists of texts, and FieldTrip's cells as tuples of arrays."""

_HEADER = 128
_VERSION_7_3 = b"\0\2IM"
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
"""The types of the parts that hold numbers or characters."""
_ARRAYS, _SPARSE, _COMPLEX = range(4, 16), 5, 0x800
"""In a matrix's flags: the classes that hold no other matrices, one of them, and a bit."""
_FIELDTRIP = {"label", "trial", "time"}
_DEEPEST = 6
_MOST_VARIABLES = 16 * MAX_CHANNELS


def read_variables(path: Path, held: ExitStack) -> Variables:
    """`held` keeps open what the arrays are read from."""
    if _is_hdf5(_header(path)):
        h5py = import_extra("h5py", extra="files", purpose="A MATLAB 7.3 file")
        found = _stored(held.enter_context(h5py.File(path, "r")), "", _DEEPEST, size_of(path))
    else:
        from scipy.io import loadmat

        check_size(path)
        found = _loaded(loadmat(path, simplify_cells=True, appendmat=False), "", _DEEPEST)
    return dict(islice(found, _MOST_VARIABLES))


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER)


def _is_hdf5(header: bytes) -> bool:
    return header.startswith((b"MATLAB 7.3", b"\x89HDF")) or header[124:] == _VERSION_7_3


def check_size(path: Path) -> None:
    """A file before 7.3 is read whole. Each compressed variable is unpacked to learn its size."""
    if _is_hdf5(header := _header(path)):
        return
    total = size_of(path)
    check_unpacked(total)
    order = {b"IM": "<", b"MI": ">"}.get(header[126:])
    with path.open("rb") as file:
        file.seek(_HEADER)
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, inflater = file.tell() + size, zlib.decompressobj()
            while kind == _COMPRESSED and (data := file.read(min(2**14, end - file.tell()))):
                total += len(inflater.decompress(data)) - len(data)
                check_unpacked(total)
            if kind == _MATRIX:  # With no checksum, it may be damaged.
                _check_matrix(memoryview(file.read(min(size, total))), order)
            file.seek(end)


def _check_matrix(data: memoryview, order: str) -> None:
    """Raise if a part that must hold numbers is of another type, which would crash scipy."""
    parts: list[tuple[int, memoryview]] = []
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        start = 4 if kind >> 16 else 8  # Up to four bytes are packed into the tag.
        kind, size = (kind & 0xFFFF, kind >> 16) if start == 4 else (kind, size)
        parts.append((kind, data[start : start + size]))
        data = data[(start + size + 7) // 8 * 8 :]
    if parts:
        (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
        kinds = [kind for kind, _ in parts[3:]]  # After its flags, its shape and its name.
        needed = (3 if flags & 0xFF == _SPARSE else 1) + bool(flags & _COMPLEX)
        if flags & 0xFF in _ARRAYS and (len(kinds) < needed or not set(kinds) <= _NUMBERS):
            raise ValueError("an array is damaged")
        if flags & 0xFF < _ARRAYS.start:  # Room is made for each cell before any is read.
            check_unpacked(64 * np.frombuffer(parts[1][1], f"{order}i4").prod(dtype=float))
    for kind, content in parts:
        if kind == _MATRIX:
            _check_matrix(content, order)


def _loaded(node: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(node, np.ndarray) and node.dtype.kind in "OU":
        node = node.ravel().tolist()
    if isinstance(node, dict) and node.keys() >= _FIELDTRIP:
        prefix = f"{name}.".lstrip(".")
        yield f"{prefix}label", [str(label).strip() for label in np.ravel(node["label"])]
        yield from ((prefix + key, _cells(node[key])) for key in ("trial", "time"))
    elif isinstance(node, dict) and depth:
        for key, value in node.items():
            if not key.startswith("__"):
                yield from _loaded(value, f"{name}.{key}".lstrip("."), depth - 1)
    elif isinstance(node, list) and node and depth:
        if all(isinstance(each, str) for each in node):
            yield name, [each.strip() for each in node]
        elif all(isinstance(each, dict) for each in node) and _are_labelled(node):
            yield f"{name}.labels", [each["labels"] for each in node]  # EEGLAB's chanlocs.
        else:
            for number, each in enumerate(node[:MAX_CHANNELS], 1):
                yield from _loaded(each, f"{name}.{number}", depth - 1)
    elif isinstance(node, np.ndarray | int | float):
        yield name, np.asarray(node)


def _cells(node: Any) -> tuple[np.ndarray, ...]:
    """The arrays of a stack or a cell array. A lone cell is loaded as its array."""
    several = isinstance(node, list) or node.dtype.kind == "O" or node.ndim == 3
    return tuple(map(np.asarray, node)) if several else (node,)


def _are_labelled(entries: list[dict[str, Any]]) -> bool:
    return all(isinstance(entry.get("labels"), str) for entry in entries)


def _stored(group: Any, prefix: str, depth: int, size: int) -> Iterator[tuple[str, Any]]:
    for key in group:
        # Links, and data kept outside the file, would read other files. MATLAB writes neither.
        if key.startswith("#") or type(group.get(key, getlink=True)).__name__ != "HardLink":
            continue
        node = group[key]
        if not hasattr(node, "dtype"):
            yield from _stored(node, f"{prefix}{key}.", depth - 1, size) if depth else ()
        elif node.external or node.is_virtual or node.attrs.get("MATLAB_empty"):
            continue
        elif key in {"trial", "time"} and set(group) >= _FIELDTRIP:
            yield prefix + key, _stored_cells(node, size)
        elif node.dtype.kind == "O" and node.size <= _MOST_VARIABLES:
            cells = [group.file[reference] for reference in node[()].ravel()]
            if cells and all(map(_is_text, cells)):
                yield prefix + key, [_texts(cell)[0] for cell in cells]
        elif _is_text(node):
            yield prefix + key, _texts(node)
        else:
            check_unpacked(node.nbytes, size)
            check_unpacked(np.prod(node.chunks or 0, dtype=float) * node.dtype.itemsize)
            yield prefix + key, node


def _stored_cells(node: Any, size: int) -> tuple[Any, ...]:
    check_unpacked(node.nbytes)
    if node.dtype.kind != "O":
        return _cells(node[()].T)
    cells = tuple(node.file[reference] for reference in node[()].ravel())
    if any(cell.external or cell.is_virtual for cell in cells):
        raise ValueError("a trial is kept in another file")
    check_unpacked(sum(cell.nbytes for cell in cells), size)
    return cells


def _is_text(node: Any) -> bool:
    is_char = node.attrs.get("MATLAB_class") == b"char"
    return bool(is_char and node.ndim == 2 and node.size <= _MOST_VARIABLES)


def _texts(node: Any) -> list[str]:
    """The rows of a matrix of characters, which is stored transposed."""
    return ["".join(map(chr, row)).strip() for row in node[()].T.tolist()]
