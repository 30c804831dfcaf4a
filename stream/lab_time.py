"""The start of a recording, as the clock in the lab showed it."""

from datetime import datetime, timedelta


def in_lab_zone(start_time: datetime) -> datetime:
    """Give a time in UTC this machine's zone, since it does not say the lab's. Others stay."""
    return start_time.astimezone() if start_time.utcoffset() == timedelta(0) else start_time
