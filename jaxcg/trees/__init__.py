"""Survival trees. Private: import from jaxcg."""
