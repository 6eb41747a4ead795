"""Reading and checking users' tables, and writing outputs. Private: import from jaxcg."""
