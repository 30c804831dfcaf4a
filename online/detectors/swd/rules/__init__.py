"""The `rules` method: sharpness calls the onset, and rhythm confirms it."""
