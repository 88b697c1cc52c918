"""A secret that can be taken out only once, however often the state that holds it is copied."""

from typing import Generic, NoReturn, Self, TypeVar

from ccbnet_secure.errors import StateReusedError

T = TypeVar("T")


class SingleUse(Generic[T]):
    """Two runs from one seed would put the same masks on different secrets.

    A copy of the state shares this object, and it cannot be pickled. That guards against mistakes.
    It does not stop code in the same process that sets out to read the secret.
    """

    __slots__ = ("_left",)

    def __init__(self, secret: T) -> None:
        self._left = [secret]

    def take(self) -> T:
        try:
            return self._left.pop()  # atomic, so of two threads only one gets it
        except IndexError:
            raise StateReusedError(
                "this state, or a copy of it, has used its secret already, and masks may be used "
                "only once; go on from the state in the step that it returned"
            ) from None

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise StateReusedError(
            "a role's state cannot be stored while it holds masks, since two loads would use them "
            "twice; keep it in memory, or start the query again"
        )
