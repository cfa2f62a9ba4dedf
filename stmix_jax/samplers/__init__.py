"""The samplers. `base.py` says what each must do, and holds the scan over sweeps and the map over chains."""
