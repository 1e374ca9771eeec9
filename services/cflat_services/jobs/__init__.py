"""The builders' jobs: what they ask for, and how they travel on RQ."""

from cflat_services.jobs.orders import (
    BuildOrder,
    BuildResult,
    Order,
    Result,
    SharedTraffic,
    read_traffic,
)
from cflat_services.jobs.queues import BUILD, TEMPORAL, Kind, job_queue

__all__ = [
    "BUILD",
    "TEMPORAL",
    "BuildOrder",
    "BuildResult",
    "Kind",
    "Order",
    "Result",
    "SharedTraffic",
    "job_queue",
    "read_traffic",
]
