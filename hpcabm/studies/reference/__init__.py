"""The reference table behind `regression` and `selection`: drawn parameters, and the statistics of their runs."""
