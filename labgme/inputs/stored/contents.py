"""What a file holds. Its content tells the format, so the extension does not matter."""

from pathlib import Path

from numpy.lib.format import MAGIC_PREFIX

from labgme.errors import InputError
from labgme.inputs.stored.array import Contents, reading
from labgme.inputs.stored.laboneq import laboneq_contents
from labgme.inputs.stored.matlab import BYTE_ORDERS, HEADER_BYTES, matlab_contents
from labgme.inputs.stored.netcdf import classic_contents
from labgme.inputs.stored.npy import npy_contents, npz_contents
from labgme.inputs.stored.text_table import text_contents


def contents_of(path: Path) -> Contents:
    """The arrays of a file by name. A file that is one array gives it an empty name."""
    with reading():
        with path.open("rb") as file:
            header = file.read(HEADER_BYTES)
        if not header:
            raise InputError("is empty: check that it was saved")
        if header.startswith(MAGIC_PREFIX):
            return npy_contents(path)
        if header.startswith(b"PK"):
            return npz_contents(path)
        if header.startswith(b"CDF\x05"):
            raise InputError("is in netCDF's 64-bit data format: convert it with nccopy -k nc4")
        if header.startswith((b"CDF\x01", b"CDF\x02")):
            return classic_contents(path)
        if header.startswith(b"MATLAB") and header[-4:] in BYTE_ORDERS:
            return matlab_contents(path, BYTE_ORDERS[header[-4:]])
        from labgme.inputs.stored.hdf5 import hdf5_contents

        for read in (hdf5_contents, laboneq_contents, text_contents):
            if (contents := read(path)) is not None:
                return contents
    raise InputError(
        "is not a .npy, .npz or HDF5 file, nor netCDF, MATLAB v5, LabOne Q's results or a table of numbers: "
        "save the shots with numpy.save"
    )
