"""Starting drivers and workers elsewhere: cluster files, batch queues, Kubernetes and detached processes."""
