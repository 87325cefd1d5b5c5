"""A regular package, since AgentPy installs one called `tests`, which would outrank a mere folder."""
