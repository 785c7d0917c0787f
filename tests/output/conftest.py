import pytest


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of the numbers in a folder, which need not wait for a drawing process."""
    monkeypatch.setattr("fem.output.results._pictures", lambda *_: {})
    monkeypatch.setattr("fem.output.renderer.Renderer.start", lambda _: None)
