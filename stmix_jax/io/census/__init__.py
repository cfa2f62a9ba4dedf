"""Income tables of the US Census Bureau's American Community Survey."""
