"""The `network` method: a small causal network raises the onset, and spikes give the bounds."""
