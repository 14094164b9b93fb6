name: settlesar
channels: [conda-forge]
dependencies:
  - qgis=3.44
  - sqlite>=3.46  # An older sqlite owns the same link as libsqlite and breaks "import qgis".
  - numba>=0.59
  - scipy>=1.10
  - pyqtgraph>=0.13
  - dask-core>=2024.1
  - distributed>=2024.1
  - pytest>=8
  - pytest-xdist>=3
  - hypothesis>=6
  - ruff>=0.6
  - mypy>=1.10
  - bandit>=1.7
  - setuptools>=64
  - wheel
  - pip
  - pip: [detect-secrets>=1.4]
