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
      GitHub keeps when a job is run again. By that default, a file that the request has held unchanged
      since a run within its window stays punctual.
    default: ${{ github.event.pull_request.updated_at }}
  skip:
    description: Names of checks to leave out, separated by spaces.
    default: ""
  plugins:
    description: Packages with the hub's check plugins, as pip names them, separated by spaces.
    default: ""
  author:
    description: >-
      A GitHub account. If given, the job fails unless the account is among the designated_github_users
      of each model whose files change. The output `mergeable` does not depend on it being given.
    default: ""
  token:
    description: Reads the request's earlier workflow runs, which tell when its files were pushed.
    default: ${{ github.token }}

outputs:
  mergeable:
    description: >-
      "true" if the pull request may be merged unattended: it is valid, and holds nothing but punctual
      submissions of models that designate its author.
    value: ${{ steps.validate.outputs.mergeable }}

runs:
  using: composite
  steps:
    - id: python
      uses: actions/setup-python@v7
      with:
        python-version: "3.12"
        update-environment: false

    # hashFiles() sees only the workspace, and the action lies outside it.
    - id: key
      name: Name the install
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
      run: |
        cd "$GITHUB_ACTION_PATH"
        digest=$({
          echo "$PYTHON $RUNNER_TEMP"
          find hubcore plugins pyproject.toml ./*.txt -type f -print0 | sort -z | xargs -0 git hash-object
        } | git hash-object --stdin)
        echo "key=hubcore-$RUNNER_OS-$RUNNER_ARCH-$digest" >> "$GITHUB_OUTPUT"

    - id: cache
      uses: actions/cache/restore@v6
      with:
        path: ${{ runner.temp }}/hubcore-venv
        key: ${{ steps.key.outputs.key }}

    # This runs outside the checkout, so that no file of a pull request is imported or installed.
    - name: Install hubcore
      if: steps.cache.outputs.cache-hit != 'true'
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
      run: |
        cd "$RUNNER_TEMP"
        "$PYTHON" -m venv hubcore-venv
        # These pin the build backend: older pips read the first, and newer ones the second.
        export PIP_CONSTRAINT="$GITHUB_ACTION_PATH/constraints.txt"
        export PIP_BUILD_CONSTRAINT="$PIP_CONSTRAINT"
        hubcore-venv/bin/pip install --quiet --no-compile --no-deps \
          --requirement "$GITHUB_ACTION_PATH/validate-requirements.txt" "$GITHUB_ACTION_PATH"

    # Saved here, and not at the job's end: without the hub's plugins, and whatever the verdict.
    - if: steps.cache.outputs.cache-hit != 'true'
      uses: actions/cache/save@v6
      with:
        path: ${{ runner.temp }}/hubcore-venv
        key: ${{ steps.key.outputs.key }}

    # A plugin is handed pandas tables, and may use any of hubcore's other dependencies.
    - name: Install the check plugins
      if: inputs.plugins != ''
      shell: bash
      env:
        PLUGINS: ${{ inputs.plugins }}
      run: |
        cd "$RUNNER_TEMP"
        read -ra plugins <<< "${PLUGINS//$'\n'/ }"
        hubcore-venv/bin/pip install --quiet --no-compile "$GITHUB_ACTION_PATH" "${plugins[@]}"

    # Inputs arrive as variables, so that a branch name is never read as shell code.
    - id: validate
      name: Validate
      shell: bash
      env:
        HUB: ${{ inputs.hub }}
        SINCE: ${{ inputs.since }}
        AT: ${{ inputs.at }}
        SKIP: ${{ inputs.skip }}
        AUTHOR: ${{ inputs.author }}
        GITHUB_TOKEN: ${{ inputs.token }}
      run: |
        options=(--hub "$HUB" --format github)
        if [ -n "$SINCE" ]; then options+=(--since "$SINCE"); fi
        if [ -n "$SINCE" ] && [ -n "$AT" ]; then options+=(--at "$AT"); fi
        if [ -n "$SINCE" ] && [ -n "$AUTHOR" ]; then options+=(--author "$AUTHOR"); fi
        read -ra checks <<< "${SKIP//$'\n'/ }"
        for check in "${checks[@]}"; do options+=(--skip "$check"); done
        "$RUNNER_TEMP/hubcore-venv/bin/hubcore" validate "${options[@]}"
