"""Look at a finished run for reasons to distrust its estimates. Start with ``review.py``."""
