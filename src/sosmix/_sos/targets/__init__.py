"""Distributions on a line that users give, as weighted points on which integrals are sums."""
