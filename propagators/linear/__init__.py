"""The machinery beneath the methods: linear operators with adjoints, run in blocks that stay in cache."""
