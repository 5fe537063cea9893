"""What every layer relies on: errors, units, limits, memory, the cache and the registry of plug-ins."""
