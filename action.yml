name: hubcore validate
description: Check a pull request to a hubverse forecast hub, or the whole hub.

inputs:
  hub:
    description: The hub's folder in the repository.
    default: .
  since:
    description: >-
      The git ref whose config judges the changes. Defaults to the base branch of the pull request.
      If empty, the whole hub is checked.
    default: ${{ github.base_ref && format('origin/{0}', github.base_ref) }}
  at:
    description: >-
      The time at which deadlines are judged. Defaults to the time of the pull request event, which
      GitHub keeps when a job is run again.
    default: ${{ github.event.pull_request.updated_at }}
  skip:
    description: Names of checks to leave out, separated by spaces.
    default: ""
  plugins:
    description: Packages with the hub's check plugins, as pip names them, separated by spaces.
    default: ""

runs:
  using: composite
  steps:
    - id: python
      uses: actions/setup-python@v5
      with:
        python-version: "3.12"
        update-environment: false

    # This runs outside the checkout, so that no file of a pull request is imported or installed.
    - name: Install hubcore
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        PLUGINS: ${{ inputs.plugins }}
      run: |
        cd "$RUNNER_TEMP"
        read -ra plugins <<< "${PLUGINS//$'\n'/ }"
        "$PYTHON" -m venv hubcore-venv
        hubcore-venv/bin/pip install --quiet --no-compile "$GITHUB_ACTION_PATH" "${plugins[@]}"

    # Inputs arrive as variables, so that a branch name is never read as shell code.
    - name: Validate
      shell: bash
      env:
        HUB: ${{ inputs.hub }}
        SINCE: ${{ inputs.since }}
        AT: ${{ inputs.at }}
        SKIP: ${{ inputs.skip }}
      run: |
        options=(--hub "$HUB" --format github)
        if [ -n "$SINCE" ]; then options+=(--since "$SINCE"); fi
        if [ -n "$SINCE" ] && [ -n "$AT" ]; then options+=(--at "$AT"); fi
        read -ra checks <<< "${SKIP//$'\n'/ }"
        for check in "${checks[@]}"; do options+=(--skip "$check"); done
        "$RUNNER_TEMP/hubcore-venv/bin/hubcore" validate "${options[@]}"
