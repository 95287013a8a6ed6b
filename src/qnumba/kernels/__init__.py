"""All compiled code, one algorithm a file."""
