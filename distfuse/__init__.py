"""Hourly demand at every station of a network, by a multilayer network fused Lasso."""
