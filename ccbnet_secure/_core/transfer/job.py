"""A small run of transfers, and what each side does with its pads."""

from typing import Protocol

JOB_BYTES = 2**17  # of pads, so that a job works within the processor's cache


class Job(Protocol):
    """Both holders list the same jobs, each over its own masks. The three sizes are public."""

    @property
    def transfers(self) -> int: ...

    @property
    def pad_bytes(self) -> int:
        """Of one transfer."""

    @property
    def sent_bytes(self) -> int:
        """Of all differences."""

    def choices(self) -> bytes:
        """The chooser's packed bits."""

    def offer(self, zeros: bytes, ones: bytes) -> bytes:
        """The sender's differences. Each holds both pads, so the chooser cannot read it."""

    def accept(self, pads: bytes, differences: bytes) -> None:
        """The chooser's end. Nothing is checked: see `exchange.py`."""
