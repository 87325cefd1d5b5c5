"""Users' files, turned into a panel of independent blocks."""
