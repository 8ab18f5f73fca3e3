"""Lidar surveys in ASPRS's LAS format."""

import os
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.extras import require
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.text import check_complete
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_CHUNK = 1_000_000  # Points.
_RECORD = 54  # Bytes: the least that a record between the header and the points takes.
_MODEL, _UNIT, _HEIGHT_UNIT = 1024, 3076, 4099  # GeoTIFF's keys,
_UNPROJECTED, _FEET = (2, 3), (9002, 9003)  # and their values.


def read(file: Path, conversion: Conversion) -> Parts:
    """Every point, whatever its class, even if it is marked as noise or as withheld."""
    require("maps", "laspy")
    import laspy

    _check_records(file)
    with laspy.open(file, laz_backend=laspy.LazBackend.Lazrs) as reader:
        header = reader.header
        if header.are_points_compressed:
            require("maps", "lazrs")
        else:
            _check_size(header, file.stat().st_size)
        surfaces.check_count(header.point_count, "points")
        if _check_system(header) and conversion.scale is None:
            advice = "if all its axes are, give scale=0.3048 (--scale 0.3048), or else convert it"
            warnings.warn(f"{file}: it has an axis in feet; {advice}", stacklevel=2)
        if header.are_points_compressed:
            _check_chunks(header, file)
        points = _points(reader)
    check_complete(len(points), header.point_count, "points")
    return surfaces.cover(points, None, conversion)


def _points(reader: Any) -> Array:
    chunks = [np.column_stack([c.x, c.y, c.z]) for c in reader.chunk_iterator(_CHUNK)]
    return np.concatenate([np.empty((0, 3)), *chunks])


def _check_records(file: Path) -> None:
    """laspy would go on reading for as many records as a damaged header claims."""
    with file.open("rb") as stream:
        head, size = stream.read(247), file.stat().st_size
    if head[:4] != b"LASF" or len(head) < 227:
        raise ValueError("not a LAS file, or cut off in its header")
    start, records = struct.unpack_from("<II", head, 96)
    extended = int.from_bytes(head[243:], "little") if head[25] >= 4 else 0
    if start > size or (records + extended) * _RECORD > size:
        raise ValueError("the file is cut off, or its header is damaged")


def _check_size(header: Any, size: int) -> None:
    """A writer that was stopped leaves a count that is too small, and laspy would trust it."""
    later = header.start_of_first_evlr, header.start_of_waveform_data_packet_record
    end = min([size, *(at for at in later if at > header.offset_to_point_data)])
    found = (end - header.offset_to_point_data) // header.point_format.size
    check_complete(found, header.point_count, "points")


def _check_chunks(header: Any, file: Path) -> None:
    """The same for compressed points, as far as their table of chunks can show it."""
    import lazrs

    layout = lazrs.LazVlr(header.vlrs.get("LasZipVlr")[0].record_data)
    with file.open("rb") as stream:
        # lazrs would end the process if it could not allocate for the chunks that are claimed.
        stream.seek(header.offset_to_point_data)
        if (table := int.from_bytes(stream.read(8), "little", signed=True)) == -1:
            stream.seek(-8, os.SEEK_END)  # Written to a stream, which could not go back.
            table = int.from_bytes(stream.read(8), "little", signed=True)
        size = file.stat().st_size
        stream.seek(min(max(table, 0) + 4, size))
        if not 0 < table <= size - 8 or int.from_bytes(stream.read(4), "little") > size // 20:
            raise ValueError("the file is cut off, or its table of chunks is damaged")
        stream.seek(header.offset_to_point_data)
        counts = [count for count, _ in lazrs.read_chunk_table(stream, layout)]
    # Chunks of a fixed size are all listed as full, though the last need not be.
    least = sum(counts) if layout.uses_variable_size_chunks() else sum(counts[:-1]) + 1
    if counts and not least <= header.point_count <= sum(counts):
        raise ValueError(f"the file does not match its header's {header.point_count:,} points")


def _check_system(header: Any) -> bool:
    """Refuse coordinates that are not a flat map's. Return whether any axis is in feet."""
    records = [*header.vlrs, *(header.evlrs or ())]
    text = " ".join(getattr(record, "string", "") for record in records).upper()
    keys = {k.id: k.value_offset for record in records for k in getattr(record, "geo_keys", ())}
    global_ = re.search(r"GEO[GC]CS|GEO[GD]CRS", text) and not re.search(r"PROJ|LOCAL_CS", text)
    if global_ or (not text.strip() and keys.get(_MODEL) in _UNPROJECTED):
        raise ValueError(
            "latitude and longitude, or coordinates about the Earth's centre, are not read; "
            "project the survey to metres, as UTM does"
        )
    in_feet = keys.get(_UNIT) in _FEET or keys.get(_HEIGHT_UNIT) in _FEET
    return in_feet or bool(re.search(r'UNIT\["[^"]*(FOOT|FEET)', text))
