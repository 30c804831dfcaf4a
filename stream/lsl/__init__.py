"""Lab Streaming Layer sources and senders."""
