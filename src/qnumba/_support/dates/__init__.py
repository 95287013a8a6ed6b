"""Read the times in a log, and follow the clock that it was written by."""
