"""The files that `hpcabm init` copies."""
