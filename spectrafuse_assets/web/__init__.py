"""The report and the explorer, with their templates and plots."""
