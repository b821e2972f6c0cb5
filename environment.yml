# From the top of the checkout:  conda env create -f environment.yml && conda activate biharm
# For MPICH, write mpich for openmpi in both lines that have it.
name: biharm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - openmpi
  - petsc=*=*real*
  - h5py=*=mpi_openmpi_*
  - ducc0>=0.35
  - llvmlite>=0.42
  - matplotlib-base>=3.6
  - mpi4py>=3.1
  - mpi4py-fft>=2.0.4
  - numba>=0.59
  - numpy>=1.24
  - petsc4py>=3.18,!=3.25.5  # that build and netcdf4 1.7.4 cannot be imported together
  - scipy>=1.10
  - shapely>=2.0
  - slepc4py>=3.18
  - sympy>=1.12
  - ezdxf>=1.1
  - netcdf4
  - rasterio
  - xarray
  - pip
  - pip:
      - .
