"""Tables, status and files, from a store alone. Nothing here runs a user's code."""
