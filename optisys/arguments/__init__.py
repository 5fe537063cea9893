"""Arguments with units and checks, and the modules that remember them."""
