"""Read numbers, durations, times of day and dates from text.

A text is read whole or not at all. Where it could mean two things, the rest of its column decides.
If the column can't decide, it is refused.
"""
