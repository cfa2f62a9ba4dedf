"""From a table of any shape to checked counts by income class."""
