"""PG(b, c) as a weighted sum of Gamma(b) variables gives its cumulants and Laplace transform."""

import math

import numpy as np
from scipy.optimize import brentq

TERMS = 200_000


def cumulant(order, b, c):
    weights = 2 / (c**2 + (2 * np.pi * (np.arange(TERMS) + 0.5)) ** 2)
    if order == 1:
        return b / 4 if abs(c) < 1e-8 else b * np.tanh(c / 2) / (2 * c)
    return b * math.factorial(order - 1) * (weights**order).sum()


def log_laplace(t, b, c):
    """log E exp(-t PG(b, c)) = b log(cosh(c / 2) / cosh(sqrt(c^2 / 4 + t / 2)))."""
    half = abs(c) / 2
    root = np.sqrt(half**2 + t / 2)
    return b * (-t / 2 / (root + half) + np.log1p(np.exp(-2 * half)) - np.log1p(np.exp(-2 * root)))


def laplace_arguments(b, c):
    """Values of t at which exp(-t x) has a coefficient of variation of 0.3, 1 and 2."""

    def excess(log_t, variation):
        t = np.exp(log_t)
        return log_laplace(2 * t, b, c) - 2 * log_laplace(t, b, c) - np.log1p(variation**2)

    return [np.exp(brentq(excess, -15, 60, args=(variation,))) for variation in (0.3, 1, 2)]


def errors_in_standard_errors(draws, b, c):
    """How far the mean, the variance and three values of the Laplace transform lie from the truth."""
    draws = np.asarray(draws, float)
    mean, variance, fourth = (cumulant(order, b, c) for order in (1, 2, 4))
    errors = [
        (draws.mean() - mean) / np.sqrt(variance),
        (((draws - mean) ** 2).mean() - variance) / np.sqrt(fourth + 2 * variance**2),
    ]
    for t in laplace_arguments(b, c):
        relative_variance = np.expm1(log_laplace(2 * t, b, c) - 2 * log_laplace(t, b, c))
        errors.append(np.expm1(-t * draws - log_laplace(t, b, c)).mean() / np.sqrt(relative_variance))
    return np.array(errors) * np.sqrt(draws.size)
