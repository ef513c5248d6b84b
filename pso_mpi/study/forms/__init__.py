"""The files of a report: Markdown, LaTeX, an HTML page, CSV and the plots."""
