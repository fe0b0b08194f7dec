"""What a baseline adds to the trigger: a test for rhythms that burst out, and its threshold."""
