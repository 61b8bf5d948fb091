"""MATLAB's .mat, with PhysioNet's and LabChart's exports; and HDF5, which its 7.3 is built on."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.channel_names import LONGEST_LABEL, role_of, unit_named
from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.formats.arrays import INVALID_COUNT, Arrays, as_rows, channels_of_arrays
from ecgbio.io.formats.devices import channels_of_hdf5
from ecgbio.io.reader import BuiltInReader, Channel, Options, Signal, warn

# Version 4 has no signature: it starts with a type, a shape, a flag and a name.
VERSION_4 = re.compile(rb"(?s)([\0\x0a\x14\x1e\x28\x32\x33]\0{3}.{8}\0{4}.\0{3})[A-Za-z]\w*\0")
VERSION_7_3 = re.compile(rb"(?s)MATLAB.{118}(\0\x02IM|\x02\0MI)")  # its text may say 7.0
HEADER_BYTES = 128
COMPRESSED = 15  # the type of a packed variable
UNPACKED_AT_ONCE = 1 << 24  # bytes
LABCHART = {"data", "datastart", "dataend", "samplerate", "titles"}
LONGEST_INFO = 1 << 20  # characters


class MatlabReader(BuiltInReader):
    """MATLAB's arrays, structs and cells. PhysioNet's take their rate and gain from their .info."""

    def recognises(self, head: bytes) -> bool:
        return bool(VERSION_4.match(head)) or (
            head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")
        )

    def channels(self, path: Path, options: Options) -> list[Channel]:
        arrays = _arrays(path)
        if "val" in arrays and (info := path.with_suffix(".info")).is_file():
            with info.open(encoding="utf-8-sig", errors="replace") as file:
                return _physionet(as_rows(arrays["val"]), file.read(LONGEST_INFO))
        if arrays.keys() >= LABCHART:
            return _labchart(arrays)
        return channels_of_arrays(arrays, options)


def _arrays(path: Path) -> Arrays:
    with path.open("rb") as file:
        if not VERSION_7_3.match(file.read(HEADER_BYTES)):
            return limits.in_helper(_extract_matlab, path, "MATLAB", "scipy")
    arrays = limits.in_helper(_extract_hdf5, path, "MATLAB's version 7.3", "h5py")
    return {name.replace("/", "."): values for name, values in arrays.items()}


@limits.parsing("a variable")
def _extract_matlab(path: Path, most_bytes: int) -> Arrays:
    """Real numbers and texts, by names such as ``ecg``, ``session.data`` and ``leads{2}``."""
    from scipy.io import loadmat

    if not VERSION_4.match(content := path.read_bytes()):
        _check_unpacked_size(content, most_bytes)
    arrays, samples = {}, 0
    named = [pair for pair in loadmat(io.BytesIO(content)).items() if not pair[0].startswith("__")]
    for count, (name, values) in enumerate(_flattened(named), 1):
        limits.check_variables(count)
        if values.dtype.kind in "iufU":
            arrays[name], samples = values, samples + values.size
            limits.check_unpacked(limits.SAMPLE_BYTES * samples, most_bytes)
    return arrays


def _check_unpacked_size(content: bytes, most_bytes: int) -> None:
    """Only Linux holds the helper process to its memory, so count the bytes before SciPy does."""
    place, size, order = HEADER_BYTES, 0, "<" if content[126:HEADER_BYTES] == b"IM" else ">"
    while place + 8 <= len(content):
        kind, length = struct.unpack_from(order + "II", content, place)
        limits.check_promise(place := place + 8 + length, len(content))
        packed, unpacker = content[place - length : place], zlib.decompressobj()
        while kind == COMPRESSED and packed and not unpacker.eof:
            size += len(unpacker.decompress(packed, UNPACKED_AT_ONCE))
            limits.check_unpacked(size, most_bytes)
            packed = unpacker.unconsumed_tail


def _flattened(named: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each array, and those in its cells and fields. Objects and sparse matrices are left out."""
    for name, values in named:
        if type(values) is np.ndarray and values.size:
            yield name, values
            fields = values.dtype.names
            for number, item in enumerate(values.ravel("F") if values.dtype.hasobject else (), 1):
                place = name if fields and values.size == 1 else f"{name}{{{number}}}"
                inner = [(f"{place}.{f}", item[f]) for f in fields] if fields else [(place, item)]
                yield from _flattened(inner)


def _physionet(rows: NDArray[Any], info: str) -> list[Channel]:
    rate = re.search(r"Sampling frequency:\s*([\d.]+)", info)
    lines = re.findall(r"(?m)^\d+\t(.*)\t([-+.\de]+)\t(-?\d+)\t(.*)$", info)
    if not rate or len(lines) != len(rows):
        raise limits.damaged(f"the .info beside it doesn't describe its {len(rows)} channel(s)")

    def load(row: NDArray[Any], gain: float, base: int, unit: str) -> Signal:
        samples = np.where(row == INVALID_COUNT, np.nan, row.astype(np.float64))
        calibrated = unit_named(unit) if gain else None
        return Signal((samples - base) / (gain or 1), float(rate[1]), calibrated)

    return [
        Channel(label, partial(load, row, float(gain), int(base), unit), role_of(label, unit))
        for row, (label, gain, base, unit) in zip(rows, lines, strict=True)
    ]


def _labchart(arrays: Arrays) -> list[Channel]:
    """All samples lie end to end in ``data``. The tables have a row a channel, a column a block."""
    titles = [str(title).strip() for title in arrays["titles"]]

    def of_first_block(name: str, place: int, default: float = 0) -> float:
        return float(arrays[name].reshape(len(titles), -1)[place, 0]) if name in arrays else default

    def unit(place: int) -> str:
        number = int(of_first_block("unittextmap", place))
        return str(arrays["unittext"][number - 1]).strip() if number > 0 else ""

    def load(place: int) -> Signal:
        if (blocks := arrays["datastart"].size // len(titles)) > 1:
            warn(f"only the first of its {blocks} blocks is read; export another by itself")
        start, end = (int(of_first_block(name, place)) for name in ("datastart", "dataend"))
        counts = arrays["data"].ravel()[start - 1 : end if start > 0 else 0].astype(np.float64)
        offset, scale = of_first_block("scaleoffset", place), of_first_block("scaleunits", place, 1)
        fs = of_first_block("samplerate", place)
        return Signal((counts + offset) * scale, fs, unit_named(unit(place)))

    return [Channel(t, partial(load, i), role_of(t, unit(i))) for i, t in enumerate(titles)]


# HDF5, through h5py. Only what lies in the file itself is read: no link is followed.

# Deflate, shuffle, checksum, szip, n-bit, scale and LZF. For any other, HDF5 would load a plugin.
BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}
# Numbers are kept whatever their name, but text may name a person.
TEXT_ATTRIBUTES = {"device", "date", "time", "label", "sensor", "unit", "units"}
LONGEST_TEXT = 1 << 16  # bytes
STRING_CLASS = 3  # HDF5's H5T_STRING


class Hdf5Reader(BuiltInReader):
    """OpenSignals' .h5, and other HDF5 files with plain datasets."""

    def recognises(self, head: bytes) -> bool:
        return head.startswith(b"\x89HDF\r\n\x1a\n")

    def channels(self, path: Path, options: Options) -> list[Channel]:
        arrays = limits.in_helper(_extract_hdf5, path, "HDF5", "h5py")
        return channels_of_hdf5(arrays, options) or channels_of_arrays(arrays, options)


def _extract_hdf5(path: Path, most_bytes: int) -> dict[str, NDArray[Any]]:
    """Datasets by their path, and attributes by ``path@name``. MATLAB's are transposed back."""
    import h5py

    arrays: dict[str, NDArray[Any]] = {}
    size = 0
    with path.open("rb") as file, h5py.File(file, "r") as root:
        for name, item in _walk(root, root, "", set()):
            arrays |= {f"{name}@{key}": value for key, value in _attributes(item)}
            if isinstance(item, h5py.Dataset) and item.size:
                _check_storage(item)
                size += item.size * max(item.dtype.itemsize, limits.SAMPLE_BYTES)
                limits.check_unpacked(size, most_bytes)
                arrays |= _values(name, item)
    return arrays


def _walk(root: Any, item: Any, name: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    import h5py

    if item.id in seen:  # hard links can form a loop
        return
    seen.add(item.id)
    limits.check_variables(len(seen))
    yield name, item
    if isinstance(item, h5py.Group):
        for key in item:
            # MATLAB's own groups start with #; OpenSignals keeps overviews in "support".
            own = isinstance(item.get(key, getlink=True), h5py.HardLink)
            if own and not key.startswith("#") and key != "support":
                yield from _walk(root, item[key], f"{name}/{key}".lstrip("/"), seen)
    elif isinstance(item, h5py.Dataset) and item.dtype == h5py.ref_dtype and item.size:
        _check_storage(item)
        limits.check_variables(item.size)
        for number, reference in enumerate(np.ravel(item[()]), 1):  # the cells of MATLAB
            if reference:
                yield from _walk(root, root[reference], f"{name}{{{number}}}", seen)


def _check_storage(dataset: Any) -> None:
    if dataset.is_virtual or dataset.external:
        raise ReadError("its samples lie in another file, which is never opened; save them in it")
    settings = dataset.id.get_create_plist()
    if {settings.get_filter(i)[0] for i in range(settings.get_nfilters())} - BUILT_IN_FILTERS:
        raise ReadError("it is packed by a plugin of HDF5; save it with gzip, or unpacked")


def _values(name: str, dataset: Any) -> dict[str, NDArray[Any]]:
    if dataset.dtype.names:  # a table, with a field for each column
        table = dataset[()]
        numeric = [field for field in table.dtype.names if table[field].dtype.kind in "iuf"]
        complex_numbers = numeric == ["real", "imag"]
        return {} if complex_numbers else {f"{name}/{field}": table[field] for field in numeric}
    if dataset.dtype.kind in "SO" and dataset.id.get_type().get_class() == STRING_CLASS:
        return {name: _as_text(dataset[()])} if dataset.nbytes <= LONGEST_TEXT else {}
    if dataset.dtype.kind not in "iuf" or "MATLAB_empty" in dataset.attrs:
        return {}
    values = np.asarray(dataset[()])
    if (matlab_class := dataset.attrs.get("MATLAB_class")) is None:
        return {name: values}
    if "MATLAB_object_decode" in dataset.attrs:  # a table or a string, in a form of its own
        return {}
    if matlab_class in (b"char", "char"):
        rows = np.atleast_2d(values.T)[: limits.MOST_CHANNELS, :LONGEST_LABEL]
        return {name: np.array(["".join(map(chr, row)) for row in rows])}
    return {name: values.T}


def _attributes(item: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    for key in item.attrs:
        stored = item.attrs.get_id(key)
        if stored.shape is None or key.startswith(("MATLAB_", "H5")):
            continue
        if stored.dtype.kind in "iuf":
            yield key, np.asarray(item.attrs[key])
        elif key.lower() in TEXT_ATTRIBUTES:
            yield key, _as_text(item.attrs[key])


def _as_text(values: Any) -> NDArray[np.str_]:
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in np.ravel(values)]
    return np.array([str(text)[:LONGEST_LABEL] for text in texts]).reshape(np.shape(values))
