"""The steps of ``streamlls demo``: simulated rats, a guarded loop, and the loop's outcome."""
