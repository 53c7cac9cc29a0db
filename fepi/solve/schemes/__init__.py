"""The compiled steppers and their parts. A change to any file here renews the cache of machine code."""
