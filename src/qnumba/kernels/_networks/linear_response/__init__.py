"""The linear-response approximation; docs/approximations.md derives it, in the same letters."""
