"""The linear-response approximation; docs/linear-response.md has it in the same letters."""
