"""The re-summarizer: has builders redo what disruptions have outdated, and publishes it."""
