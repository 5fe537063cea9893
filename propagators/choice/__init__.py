"""The default method, which chooses the cheapest route that meets a tolerance."""
