"""The checks of ``streamlls rehearse``. Each yields what it found, as `Finding`s."""
