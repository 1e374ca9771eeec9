"""A client of cflat's queue. Importing it loads nothing but redis and pydantic.

with Client("redis://localhost:6379") as client:
    reply = client.ask(Request(origin=Node(node=1), destination=Node(node=2)))
"""

from cflat_client.asynchronous import AsyncClient
from cflat_client.blocking import Client
from cflat_client.wire import NoAnswerError, QueueStatus

__all__ = ["AsyncClient", "Client", "NoAnswerError", "QueueStatus"]
