"""Benchmarks. Each measures spikewave beside a peer, in one run."""
