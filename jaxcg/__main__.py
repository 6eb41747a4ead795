"""``python -m jaxcg``."""

from jaxcg.cli.main import main

if __name__ == "__main__":
    main()
