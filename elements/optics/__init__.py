"""Lenses, plates, stops, mirrors and splitters."""
