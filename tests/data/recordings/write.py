"""Write the shots of plain.npy with the libraries that labs use, which labgme does not depend on.

Run it in this folder, with netCDF4, h5netcdf, xarray, hdf5storage, pandas and tables installed. The files here come
from netCDF4 1.7.5, xarray 2026.9, hdf5storage 0.2.2, pandas 3.1 and tables 3.11.
"""

import hdf5storage
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

shots = np.load("plain.npy")
count, modes = shots.shape
# The shots are multiples of 1/1024, so that packing loses nothing.
packing = {"dtype": "int16", "scale_factor": 2.0**-10, "add_offset": 1.5, "_FillValue": -32768}

axes = ("shot", "mode")
packed = xr.Dataset({"I": (axes, shots.real), "Q": (axes, shots.imag)}, {"shot": np.arange(count)})
for engine in ("netcdf4", "h5netcdf", "scipy"):
    packed.to_netcdf(f"xarray-{engine}.nc", engine=engine, encoding={"I": packing, "Q": packing})
xr.Dataset({"shots": (("step", *axes), shots.reshape(2, -1, modes))}).to_netcdf("complex.nc", auto_complex=True)

for name, kind in {"unfinished-4.nc": "NETCDF4", "unfinished-3.nc": "NETCDF3_64BIT_OFFSET"}.items():
    with netCDF4.Dataset(name, "w", format=kind) as file:
        for axis, length in {"shot": None, "mode": modes, "iq": 2}.items():
            file.createDimension(axis, length)
        file.createVariable("time", "f8", ("shot",), chunksizes=(count,))[:count] = np.arange(count)
        for variable, dtype in {"floats": "f4", "counts": "i2"}.items():
            stored = file.createVariable(variable, dtype, (*axes, "iq"), chunksizes=(count, modes, 2))
            if dtype == "i2":
                stored.scale_factor, stored.add_offset = packing["scale_factor"], packing["add_offset"]
            stored[:count] = np.stack([shots.real, shots.imag], axis=-1)
            stored[count + 2] = stored[0] + 1  # leaves two rows out

variables = {"run": {"signal": shots, "note": "cold", "gain": 2.0}, "row": shots.reshape(1, -1)}
hdf5storage.savemat("v7.3.mat", variables, truncate_existing=True)

columns = {f"{part}{m}": take(shots[:, m]) for m in range(modes) for part, take in {"I": np.real, "Q": np.imag}.items()}
frame = pd.DataFrame({"repetition": np.arange(count), **columns})
frame.to_hdf("pandas-fixed.h5", key="run", mode="w")
frame.to_hdf("pandas-table.h5", key="run", mode="w", format="table", data_columns=True, index=False, complevel=9)
frame.to_csv("pandas.csv")
