"""The default detector of spike-and-wave discharges."""
