"""Running a sampler: devices, checkpoints, progress and the decision to stop."""
