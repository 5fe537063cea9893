"""Imaging: the light of one field point about its chief ray, and whole pictures as sums of point-spread functions."""
