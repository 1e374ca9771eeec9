"""The errors that a user can cause. Each message names the cause and, where it can, the remedy."""


class CflatError(Exception):
    """The base of all errors here. `code` is what an error reply carries."""

    code = "error"


class InputError(CflatError, ValueError):
    """A file, an argument or a message is malformed."""

    code = "bad_request"


class UnknownNodeError(InputError):
    """A node id is not in the network."""

    code = "unknown_node"


class OffMapError(InputError):
    """A position is too far from every road."""

    code = "off_map"


class NoRouteError(CflatError):
    """The destination cannot be reached from the origin."""

    code = "no_route"


class StoreError(CflatError):
    """A store is missing, damaged, unwritable or of a newer format."""

    code = "store"
