# For conda users: conda env create -f environment.yml. A test keeps it in step with pyproject.toml.
name: dfgp
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - basemap-data>=2.0,<3
  - bokeh>=3.7,<3.11
  - cartopy>=0.24
  - cftime>=1.6
  - charset-normalizer>=3.3
  - cloudpickle>=3.0
  - datashader>=0.18
  - holoviews>=1.23
  - llvmlite>=0.43
  - loky>=3.5.6,<3.8
  - matplotlib-base>=3.8
  - netcdf4>=1.6.5
  - numba>=0.60,<0.69
  - numpy>=1.26
  - openpyxl>=3.1
  - pandas>=2.2
  - panel>=1.9,<1.12
  - pillow>=10.1
  - pooch>=1.8
  - psutil>=5.9
  - pyproj>=3.6
  - rasterio>=1.3.10
  - requests>=2.32.2
  - scipy>=1.15
  - shapely>=2.0
  - tenacity>=8.2
  - threadpoolctl>=3.5
  - tornado>=6.2,<7
  - tqdm>=4.66
  - xarray>=2025.11
  - zarr>=3.0.8
  # cholmod, built
  - scikit-sparse>=0.4.16,<0.6
  # notebooks
  - jupyterlab>=4.2
  - ipywidgets>=8.1
  - pyviz_comms>=3.0
  # cluster
  - dask-core>=2025.1
  - distributed>=2025.1
  # nasa
  - earthaccess>=0.14
  - pip
  - pip:
      - -e .
