"""Packs requested runs into tasks, retries them and counts progress. It knows no statistics."""
