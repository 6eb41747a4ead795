"""``python -m jaxcg``."""

from jaxcg.cli._main import main

if __name__ == "__main__":
    main()
