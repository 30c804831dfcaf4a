"""What a finished run becomes: statistics, exports and the report."""
