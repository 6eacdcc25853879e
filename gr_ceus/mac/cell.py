"""Whose frames a piece of feedback answers."""

from typing import NamedTuple


class ForeignFeedback(ValueError):
    """It answers the frames of another base station."""


class Station(NamedTuple):
    """A base station, as far as it is known. Each of its starts has a new session."""

    cell_id: int | None = None
    session: int | None = None

    def check(self, user: int, answered: "Station") -> None:
        """Refuse feedback that has `answered` another. What names no station is accepted."""
        if None not in (self.cell_id, answered.cell_id) and self.cell_id != answered.cell_id:
            raise ForeignFeedback(
                f"user {user} answers a base station with cell_id {answered.cell_id}, "
                f"and this one has {self.cell_id}"
            )
        if None not in (self.session, answered.session) and self.session != answered.session:
            raise ForeignFeedback(
                f"user {user} answers the frames of an earlier base station, or of a neighbour"
            )
