- id: hubcore-validate
  name: hubcore validate
  description: Check staged submissions, metadata, config and target data by the hubverse rules.
  entry: hubcore validate --find-hubs
  language: python
  # pip gets these after `install .`. A hub that gives its own list, for a check plugin, gets all of hubcore.
  additional_dependencies: [--no-deps, --requirement=validate-requirements.txt]
  # The extensions let through a hub that has renamed model-output.
  files: (^|/)(hub-config|model-metadata|model-output|target-data)/|\.(csv|parquet|arrow)$
  types: []
  types_or: [file, symlink]
  require_serial: true
