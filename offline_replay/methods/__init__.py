"""The offline forms of the published methods, which see a whole recording at once."""
