"""What is observed of the cells, one record for each kind."""
