"""ZeroMQ sources and senders."""
