"""Where events go: the log, publishers, the recorder and the summary."""
