# conda env create -f environment.yml
# conda supplies Python; pip installs what pyproject.toml declares, at the versions in constraints.txt.
name: p3o-lite
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev]
