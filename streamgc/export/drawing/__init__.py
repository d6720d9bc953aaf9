"""The map as a picture: where its boxes and arrows go, and an SVG for notebooks."""
