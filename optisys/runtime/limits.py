"""The stated limits on what a file may ask for. Each is far above what real systems need."""

SYSTEM_FILE_BYTES = 4 * 10**6
TABLE_BYTES = 200 * 10**6
ARRAY_BYTES = 4 * 10**9
NESTING = 32
VALUES = 200_000
"""Values in a system file, counting each use of a YAML alias or a parameter in full."""
EXPRESSION_LENGTH = 1000
NODES = 5000
SUBSYSTEM_DEPTH = 8
SIDE_VIEW_PLANES = 4096
SCENARIOS = 1000
SWEEP_POINTS = 100_000
