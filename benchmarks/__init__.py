"""Measurements that are too long for the tests. `python benchmarks/run.py --help` lists them."""
