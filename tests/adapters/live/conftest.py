from tests.adapters.live.harness import stage  # noqa: F401
