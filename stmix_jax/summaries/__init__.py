"""Tables and decisions, made from the draws of the distributions."""
