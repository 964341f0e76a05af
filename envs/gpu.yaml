# For GPU jobs under `snakemake --sdm conda`. They take liepool itself from the driver's copy.
channels:
  - conda-forge
dependencies:
  - python=3.12
  - galois=0.4.11
  - jinja2=3.1
  - matplotlib-base=3.11
  - mpi4py=4.1
  - numba=0.68
  - numpy=2.4
  - pandas=3.0
  - psutil=7.2
  - pydantic=2
  - pyscf>=2.9,<3 # the newest builds are only for some processors
  - pyyaml=6.0
  - rich=15
  - scipy>=1.15,<1.17 # as CuPy asks
  - threadpoolctl=3
  - typer=0.27
  - mpich=5.0
  - cupy=13.6
  - cuda-version=12
  - pip
  - pip:
      - qiskit==2.6.3 # as in cpu.yaml; it makes the graphs of `coupling`
