"""Validation inside a GitHub Actions job: the event, the request's files and pushes, and the outputs.

Uses ``api`` and ``pull_request``. Only the command line uses it.
"""
