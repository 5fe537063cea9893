"""From what stands on the bench to a plan. Nothing here computes light."""
