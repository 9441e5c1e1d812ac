- id: hubcore-validate
  name: hubcore validate
  description: Check staged submissions, metadata, config and target data by the hubverse rules.
  entry: hubcore validate
  language: python
  files: ^(hub-config|model-metadata|model-output|target-data)/
  require_serial: true
