"""The paper's data-augmentation Gibbs sampler, and the random generators it needs."""
