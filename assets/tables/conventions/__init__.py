"""Tell which conventions an extract follows, from its rows and from what `[data]` says. No steps."""
