"""From files and loose tables to strict ones. All guessing about input happens here. No JAX."""
