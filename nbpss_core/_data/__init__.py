"""The plain data that all other layers pass around."""
