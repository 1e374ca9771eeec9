"""The versioned store: immutable files, a manifest per version and one pointer."""
