"""Data files: arrays, tables, pictures and YAML text."""
