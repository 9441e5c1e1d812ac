"""Config, submissions and target data: the only code that knows the disk layout."""
