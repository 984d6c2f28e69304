"""A saved fit that is damaged, or that points to another file, is refused."""

import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from support import ROOT

import bayes_distance as bd

EARLIER = ROOT / "tests" / "data" / "format_2" / "mrds.nc"


@pytest.fixture
def saved(tmp_path):
    bd.load(EARLIER).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def zero(path, start, count):
    content = bytearray(path.read_bytes())
    content[start : start + count] = bytes(len(content[start : start + count]))
    path.write_bytes(content)


def test_damage_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for start in [*np.linspace(0, len(whole) - 1, 60).astype(int), len(whole) - 80]:
        flipped = whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :]
        for content in (flipped, whole[:start]):
            saved.write_bytes(content)
            with pytest.raises(bd.InputError, match="damaged"):
                bd.load(saved)


def test_draws_that_another_program_changed_are_refused(saved):
    with xr.open_datatree(saved, engine="h5netcdf") as tree:  # reading is no change
        assert "abundance" in tree["posterior"]
    bd.load(saved)
    with h5py.File(saved, "r+") as file:
        file["posterior/abundance"][0, 0] = 1.0
    with pytest.raises(bd.InputError, match="checksum"):
        bd.load(saved)


def test_a_blank_block_is_found_in_a_format_with_no_checksum(tmp_path):
    path = tmp_path / "fit.nc"
    shutil.copy(ROOT / "tests" / "data" / "format_1" / "read_differently.nc", path)
    with h5py.File(path) as file:
        start = file["posterior/abundance"].id.get_offset()
    zero(path, start + 100, 512)
    with pytest.raises(bd.InputError, match="damaged"):
        bd.load(path)


@pytest.mark.parametrize("kind", ["storage", "link", "virtual", "group"])
def test_no_other_file_is_read(kind, tmp_path):
    path, other = shutil.copy(EARLIER, tmp_path / "fit.nc"), str(tmp_path / "other.nc")
    shutil.copy(EARLIER, other)
    with h5py.File(path, "r+") as file:
        if kind == "storage":
            file.create_dataset("posterior/more", (2, 10), float, external=[(other, 0, 160)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout((2, 10), float)
            layout[:] = h5py.VirtualSource(other, "posterior/abundance", (2, 10))
            file.create_virtual_dataset("posterior/more", layout)
        else:
            target = "posterior" if kind == "group" else "posterior/abundance"
            file["more"] = h5py.ExternalLink(other, target)
    with pytest.raises(bd.InputError, match="more' is a link or is stored in another file"):
        bd.load(path)
