"""Studies made of many runs, and their reports."""
