# Merges a team's punctual, valid submissions. It belongs at .github/workflows/merge.yml.
# In a public repository, allow pull_request_target for this file under Settings > Actions > Policies.
name: Merge submissions

# On this event GitHub runs the default branch's copy of the workflow, which a request cannot edit.
on:
  pull_request_target:
    branches: [main]
    types: [opened, reopened, synchronize, ready_for_review]

permissions: {}

jobs:
  validate:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      contents: read
      actions: read # earlier runs tell when a file was pushed
    outputs:
      mergeable: ${{ steps.hubcore.outputs.mergeable }}
    steps:
      # This checks out the base. hubcore fetches the request's files itself, and runs none of them.
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
          filter: blob:none

      # TO DO: replace OWNER with the account that holds your copy of hubcore, and main with a commit.
      - id: hubcore
        uses: OWNER/hubcore@main

  # The only job that may write, and it reads no file of the request.
  merge:
    needs: validate
    if: needs.validate.outputs.mergeable == 'true'
    runs-on: ubuntu-latest
    timeout-minutes: 5
    permissions:
      contents: write
      pull-requests: write
    steps:
      - name: Merge the commit that was checked, and no later push
        env:
          GH_TOKEN: ${{ github.token }}
          REQUEST: ${{ github.event.pull_request.html_url }}
          COMMIT: ${{ github.event.pull_request.head.sha }}
        run: gh pr merge "$REQUEST" --squash --match-head-commit "$COMMIT"
