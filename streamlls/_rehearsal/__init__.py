"""The checks of ``streamlls rehearse``, each of which yields its results as `Finding`s."""
