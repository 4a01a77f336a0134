"""Sequential tests and confidence sequences on arrays, with no server."""
