"""What every method shares: designs, fields, states, decisions and plans."""
