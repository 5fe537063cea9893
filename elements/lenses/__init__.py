"""Thick lenses, slabs and tilted planes, which rays carry waves through."""
