"""What several elements share: arguments, placement, shapes, pixels and states of polarisation."""
