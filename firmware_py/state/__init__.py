"""All that is stored, and the socket in the state folder."""
