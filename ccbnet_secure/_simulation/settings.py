"""The keywords of `Federation.simulate`, for the audit functions that pass them on."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from ccbnet_secure._common.own_roles import Roles
from ccbnet_secure._common.party import Coarsen
from ccbnet_secure._core.protocol.config import NormaliserName, ProfileName, SharesName
from ccbnet_secure._core.protocol.defences import DefenceSpec
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._files.frames import Frame
from ccbnet_secure._simulation.blueprint import Expose


class Settings(TypedDict, total=False):
    """With `**settings: Unpack[Settings]`, a mistyped keyword is a type error."""

    profile: ProfileName
    weights: Mapping[str, float] | None
    defences: DefenceSpec | None
    roles: Roles | None
    expose: Expose
    record: bool | str | os.PathLike[str] | None
    table_weights: Mapping[str, Mapping[str, float]] | None
    observations: Mapping[str, RowsByKey | str | os.PathLike[str] | Frame] | None
    shares: SharesName
    normaliser: NormaliserName
    committee: Sequence[str]
    exact_names: bool
    rate_window: float
    blur_secrets: Mapping[str, bytes] | None
    encoding: str | None
    questions: Iterable[Mapping[str, Any]] | None
    shareable: Mapping[str, Mapping[str, str | Iterable[str]]] | None
    coarsen: Mapping[str, Coarsen | None] | None
    observation_epsilon: Mapping[str, float | None] | None
    observation_secrets: Mapping[str, bytes] | None
    exact_keys: Mapping[str, bool] | None
