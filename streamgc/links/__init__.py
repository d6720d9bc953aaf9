"""The map: which channel drives which directly, with sign and delay."""
