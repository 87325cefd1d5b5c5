"""The Zarr store: the only code that touches Zarr. docs/store.md describes the format."""
