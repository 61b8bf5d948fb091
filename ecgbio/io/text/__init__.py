"""Text formats. All come in through ``Table``, however they were saved."""
