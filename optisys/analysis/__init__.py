"""Questions about a system beyond one run."""
