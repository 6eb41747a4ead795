"""Designs, power curves and the study runner. Private: import from jaxcg."""
