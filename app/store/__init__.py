"""Everything that is kept in Redis, and the connection to it."""
