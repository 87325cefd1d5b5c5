"""What every layer shares: errors, settings, random streams and the loading of users' code."""
