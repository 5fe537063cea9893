"""Pixelated devices: metasurfaces, SLMs and DMDs."""
