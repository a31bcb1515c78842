"""The compiled inner loops: arrays in, arrays out, no GIL."""
