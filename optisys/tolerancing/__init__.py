"""Which errors of making and alignment matter, once the adjustable parts have been adjusted."""
