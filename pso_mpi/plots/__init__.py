"""Pictures. They need no display, and matplotlib is imported only when one is drawn."""
