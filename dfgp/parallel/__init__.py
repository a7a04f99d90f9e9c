"""Running work side by side: in threads, on local workers or on Dask, with progress reports."""
