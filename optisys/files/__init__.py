"""System files and result files."""
