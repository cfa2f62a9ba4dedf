"""Doubts about the assembled data, whatever files they came from. Those about the map: `io/matching.py`."""
