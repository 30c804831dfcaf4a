"""A simulated animal with known truth. It tests mechanics, and is no evidence of accuracy."""
