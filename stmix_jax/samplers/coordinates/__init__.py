"""Coordinates in which the posterior is close to standard normal. docs/method.md has their equations."""
