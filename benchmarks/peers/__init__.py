"""hpcabm beside Mesa's `batch_run` and black-it. Each peer is installed from PyPI into its own environment."""
