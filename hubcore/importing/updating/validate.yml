# Checks each pull request with hubcore. It belongs at .github/workflows/validate.yml.
name: Validate

on:
  pull_request:

permissions:
  contents: read
  actions: read # earlier runs tell when a file was pushed

jobs:
  validate:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # the rules come from the base branch
          filter: blob:none # without the content of old versions of every file

      # TO DO: replace OWNER with the account that holds your copy of hubcore, and main with a commit.
      - uses: OWNER/hubcore@main
