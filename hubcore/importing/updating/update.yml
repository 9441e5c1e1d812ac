# Runs the hub unattended: fetches new data, forecasts, commits, and publishes the report.
# It needs update.sources in hub-config/hubcore.yml, and Settings > Pages > Source: GitHub Actions.
name: Update

on:
  schedule:
    # About 8, 4, 2 and 1 hours before the time of day at which rounds are due (cron is in UTC), as
    # GitHub may delay or drop a run. Every day, so that extended rounds and the next day's ensemble are
    # served too. A run with nothing new changes nothing.
    # In a public repository, GitHub disables the schedule after 60 days without activity.
    - cron: "17 CRON_HOURS * * *"
  workflow_dispatch:

permissions: {}

concurrency:
  group: QUEUE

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
          ref: ${{ github.ref }} # the branch as it is now, should this run have waited for another
          fetch-depth: 0 # all of the history: it dates the submissions, and may hold the data's versions
          persist-credentials: false # only the steps that fetch and push get the token

      - name: Fetch any files in Git LFS, with their earlier versions
        run: |
          if [ -z "$(git lfs ls-files --all)" ]; then exit 0; fi
          gh auth setup-git
          git lfs install --local
          git lfs fetch --all
          git lfs checkout
        env:
          GH_TOKEN: ${{ github.token }}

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

      # At once, since the time of the commit may be all that dates a release.
      - name: Commit the data
        run: |
          git config user.name "github-actions[bot]"
          git config user.email "41898282+github-actions[bot]@users.noreply.github.com"
          git add --all .
          git reset --quiet -- "$REPORT"
          if git diff --cached --quiet; then exit 0; fi
          git commit --quiet --message "Update the data"
          gh auth setup-git
          git pull --rebase --autostash
          git push
        env:
          GH_TOKEN: ${{ github.token }}
          REPORT: REPORT_IN_HUB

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
          git commit --quiet --message "Update the forecasts"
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
