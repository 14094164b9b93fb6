name: settlesar-peers
channels: [conda-forge]
dependencies:
  - dolphin=0.42
  - snaphu=0.4
  - isce3>=0.24
  - sqlite>=3.46  # See environment.yml.
  - pip
  - pip: [whirlwind-insar>=0.10]
