"""A finished fit: its settings, labels, diagnostics and file. No sampler is imported here."""
