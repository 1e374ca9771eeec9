"""Traffic feeds: other people's formats as our messages, and the service that polls them."""
