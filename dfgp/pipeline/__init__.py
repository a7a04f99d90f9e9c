"""The one way from data to maps, for every model.

files → archive → windows → problem → estimate → predict → assemble → Dataset, NetCDF or Zarr

`series` plans and loads, `fitting` estimates, `mapping` predicts and assembles. `fitted` does
that for one window in memory, and `run` for any number, with `checkpoints`.
"""
