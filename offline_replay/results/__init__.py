"""What a finished run becomes: episodes, tables, exports and the report."""
