"""Vector fields by any scalar method."""

from .layer import VectorLayer

__all__ = ["VectorLayer"]
