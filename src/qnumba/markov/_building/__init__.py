"""Build a chain from its transitions, or from a rule."""
