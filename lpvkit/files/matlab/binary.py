"""The case in a MATLAB `.mat` file."""

import io
import struct
import zlib

import numpy as np
import scipy.io

from lpvkit.errors import CaseError
from lpvkit.files.contents import MAX_BYTES, check_size
from lpvkit.files.matlab.variables import Field

HEADER_BYTES = 128
TAG_BYTES = 8  # each variable begins with a tag: its type and its size
COMPRESSED = 15  # a type


def mat_fields(data: bytes, file: str) -> dict[str, Field]:
    """The fields of the one case in the file, whether in a struct or as separate variables."""
    try:
        check_size(f"{file}, unpacked,", _unpacked_size(data))
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except CaseError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise CaseError(
            f"{file} is damaged or not a version 7 MAT-file. Save it with save('case.mat', "
            "'mpc', '-v7')."
        ) from error
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise CaseError(f"{file} holds several cases ({', '.join(cases)}); save just one.")
    case = variables[cases[0]] if cases else variables

    fields = {}
    for key, value in case.items():
        if key in ("bus_name", "gen_name"):
            fields[key] = Field(_names_in(value), [])
        elif isinstance(value, dict):
            for part, inner in value.items():
                fields[f"{key}.{part}"] = Field(inner, [])
        elif not key.startswith("__"):
            fields[key] = Field(value, [])
    return fields


def _names_in(cells: object) -> list[str]:
    """The texts of a cell array. Of one that is a table, those of its first column."""
    table = np.asarray(cells, dtype=object)
    if table.ndim == 2:
        table = table[:, :1]
    return [str(name) if np.size(name) else "" for name in table.flat]  # '' comes as an array


def _unpacked_size(data: bytes) -> int:
    """The size of a MAT-file's compressed variables, counted only as far as the limit."""
    little_endian = data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM"
    tag = struct.Struct("<II" if little_endian else ">II")
    position = HEADER_BYTES
    total = 0
    while position + TAG_BYTES <= len(data) and total <= MAX_BYTES:
        kind, size = tag.unpack_from(data, position)
        start = position + TAG_BYTES
        position = start + size
        if kind == COMPRESSED:  # its own first tag states how much follows
            inner_tag = zlib.decompressobj().decompress(data[start:position], TAG_BYTES)
            _, unpacked = tag.unpack(inner_tag)
            total += unpacked
    return total
