"""The one place that decides how kernels run: in batches or in chains."""
