"""The named scalar methods."""
