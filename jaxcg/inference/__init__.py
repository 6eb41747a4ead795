"""Checked entry points, result objects and metrics. Private: import from jaxcg."""
