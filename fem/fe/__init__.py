"""Finite elements: how a problem becomes a `System`, as scikit-fem weak forms."""
