"""The simulator: an event loop over records that its caller allocates.

Start with ``records.py``, which defines the terms and the state, and then ``event_loop.py``.
"""
