"""report.html: one page that stands by itself."""
