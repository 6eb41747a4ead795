import pytest


@pytest.fixture
def report(request, capsys):
    """Print a test's counts, which the manual quotes."""

    def show(**counts):
        with capsys.disabled():
            print(f"\n{request.node.name}: " + ", ".join(f"{name} {value:,.1f}" for name, value in counts.items()))

    return show
