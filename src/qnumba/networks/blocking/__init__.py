"""Networks whose stations have finite room."""
