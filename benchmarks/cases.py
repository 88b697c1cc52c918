"""Reading a corpus: a folder of federations, each with queries and expected answers."""

import json
import warnings
from pathlib import Path
from typing import Any, cast

from attrs import frozen

from ccbnet_secure import Federation
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.config import ProfileName
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.errors import ExposureWarning

# Their union tables are past the limit for field shares.
NEED_REAL_SHARES = ("pigs-32p-10-related", "munin2-128p-10-related")


@frozen
class Case:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    def facts(self) -> Any:
        return json.loads((self.folder / "case.json").read_text())

    def models(self) -> dict[str, Network]:
        return {
            party: read_network(self.folder / f"{party}.bif") for party in self.facts()["parties"]
        }

    def queries(self, workload: str = "queries") -> list[tuple[Any, Any]]:
        """Each query of a workload beside what is expected of it."""
        files = [self.folder / f"{workload}{kind}.jsonl" for kind in ("", ".expected")]
        if not files[0].exists():
            return []
        asked, expected = (map(json.loads, file.read_text().splitlines()) for file in files)
        return list(zip(asked, expected, strict=True))

    def set_up(self, profile: str, **options: Any) -> Federation:
        if profile != "sealed" and self.name in NEED_REAL_SHARES:
            options["shares"] = "real"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExposureWarning)
            return Federation.simulate(
                self.models(),
                profile=cast(ProfileName, profile),
                weights=self.facts()["parties"],
                expose="all",
                **options,
            )


def cases(shared: Path, names: list[str] | None = None) -> list[Case]:
    folders = sorted((shared / "corpus").iterdir())
    return [Case(folder) for folder in folders if not names or folder.name in names]
