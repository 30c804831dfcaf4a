"""Makes the weights of the `swd` network. `python -m training --help` says how."""
