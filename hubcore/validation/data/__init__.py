"""The checks on the rows of one submission. None of them touches the disk."""
