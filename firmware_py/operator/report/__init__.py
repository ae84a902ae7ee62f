"""A report of a batch or a span: the `stretches` of the history, their `tally`, its `contents`, and its `page`."""
