"""The driver: claims a store, holds it against the job, and conducts the study in it."""
