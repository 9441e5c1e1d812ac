# Runs the hub unattended: fetches new data, forecasts, commits, and publishes the report.
# It needs update.sources in hub-config/hubcore.yml, and Settings > Pages > Source: GitHub Actions.
name: Update

on:
  schedule:
    # Each day, about two hours before the time of day at which rounds are due (cron is in UTC).
    # So data count on the day they appear, and the next day's ensemble has every punctual member.
    - cron: "17 CRON_HOUR * * *"
  workflow_dispatch:

permissions: {}

concurrency:
  group: update

jobs:
  update:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    permissions:
      contents: write # to commit data and forecasts
    outputs:
      report: ${{ steps.report.outcome }}
    defaults:
      run:
        working-directory: HUB_FOLDER
    env:
      HUBCORE_CACHE_DIR: /tmp/hubcore-cache
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # the history tells real-time forecasts from backtests
          filter: blob:none
          persist-credentials: false # only the step that pushes gets the token

      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"

      - uses: actions/cache@v6
        with:
          path: ${{ env.HUBCORE_CACHE_DIR }}
          key: hubcore-run-${{ github.run_id }}
          restore-keys: hubcore-run-

      # TO DO: replace OWNER with the account that holds your copy of hubcore, and main with a commit.
      - name: Install hubcore
        id: install
        run: pip install "hubcore @ git+https://github.com/OWNER/hubcore@main"

      - name: Fetch new data
        run: hubcore update
        env:
          SOCRATA_APP_TOKEN: ${{ secrets.SOCRATA_APP_TOKEN }}

      # A refused release or a failed model fails the job, but holds up none of the other work.
      - name: Forecast, score and report
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: hubcore run

      - name: Commit
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: |
          git config user.name "github-actions[bot]"
          git config user.email "41898282+github-actions[bot]@users.noreply.github.com"
          git add --all .
          git reset --quiet -- "$REPORT"
          if git diff --cached --quiet; then exit 0; fi
          git commit --quiet --message "Update the data and forecasts"
          gh auth setup-git
          git pull --rebase --autostash
          git push
        env:
          GH_TOKEN: ${{ github.token }}
          REPORT: REPORT_IN_HUB

      - name: Upload the report
        id: report
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        uses: actions/upload-pages-artifact@v5
        with:
          path: REPORT_IN_REPOSITORY

  publish:
    needs: update
    if: ${{ !cancelled() && needs.update.outputs.report == 'success' }}
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      pages: write
      id-token: write # proves to Pages where the report comes from
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
