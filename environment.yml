# conda env create -f environment.yml && conda activate fepi && fepi lab
name: fepi
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cloudpickle>=3.0
  - h5netcdf>=1.3
  - h5py>=3.11
  - ipykernel>=6.29
  - ipywidgets>=8.1.2
  - jinja2>=3.1.4
  - jupyterlab>=4.2
  - matplotlib-base>=3.9
  - nbclient>=0.10
  - nbconvert>=7.16.6
  - nbformat>=5.10.4
  - networkx>=3.3
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1.2
  - pandas>=2.2.2
  - papermill>=2.6
  - platformdirs>=4.2
  - pooch>=1.8.2
  - psutil>=6.0
  - pygments>=2.18
  - pyyaml>=6.0.1
  - scipy>=1.14
  - sympy>=1.14
  - threadpoolctl>=3.5
  - tomli-w>=1.0
  - tqdm>=4.66.4
  - xarray>=2024.10
  - pip
  - pip:
      - latex2mathml>=3.77
      - --editable .
