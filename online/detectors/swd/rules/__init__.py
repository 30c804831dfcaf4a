"""The `rules` method: sharpness raises the onset, and rhythm confirms it."""
