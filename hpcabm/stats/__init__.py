"""Pure functions: moments, weights, losses and intervals."""
