"""Income tables of e-Stat, the portal of Japan's official statistics."""
