"""The `network` method: a small causal network calls the onset, and spikes give the bounds."""
