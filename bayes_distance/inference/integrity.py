"""Whether a saved fit is as it was written, and holds everything itself.

The checksum covers the whole file and follows the HDF5 data, where other readers ignore it. So it
is tested before the HDF5 library sees the file, which that library needs: some damage hangs it.
"""

import hashlib
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

_MARK = b"\nbayes_distance sha256 "
_TRAILER_BYTES = len(_MARK) + 64
_BLOCK_BYTES = 2**20
_LONG_RUN = 32  # zeros. A disk's smallest block holds 64 numbers


def trailer(content: bytes) -> bytes:
    """The last line of a file that begins with `content`."""
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def checksum_matches(path: Path) -> bool | None:
    """Whether the file agrees with its checksum, or None if it has none."""
    size = path.stat().st_size - _TRAILER_BYTES
    with path.open("rb") as file:
        file.seek(max(size, 0))
        last_line = file.read()
        if not last_line.startswith(_MARK):
            return None
        file.seek(0)
        digest = hashlib.sha256()
        for start in range(0, size, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, size - start)))
    return last_line == _MARK + digest.hexdigest().encode()


def entry_kept_elsewhere(path: Path) -> str | None:
    """The name of any link, or of any array whose values HDF5 would take from another file."""
    with h5py.File(path, "r") as file:

        def if_elsewhere(name: str, link: object) -> str | None:
            if not isinstance(link, h5py.HardLink):
                return name
            entry = file[name]
            is_array = isinstance(entry, h5py.Dataset)
            return name if is_array and (entry.external or entry.is_virtual) else None

        return file.visititems_links(if_elsewhere)


def has_blank_block(posterior: xr.Dataset) -> bool:
    """Whether a variable's only zeros are one long run, as a block lost from the disk leaves.

    It is the one sign of damage that the formats without a checksum can give.
    """
    for array in posterior.values():
        zeros = np.flatnonzero(array.values == 0)
        if _LONG_RUN <= len(zeros) < array.size and zeros[-1] - zeros[0] == len(zeros) - 1:
            return True
    return False
