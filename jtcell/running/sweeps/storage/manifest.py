"""The file that says what a folder holds."""

import dataclasses
import enum
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jtcell.analysis.study import KINDS, Setting, Study
from jtcell.core.support.checks import InputError
from jtcell.core.support.files import read_text, write_whole
from jtcell.core.support.versions import versions
from jtcell.running.arguments import REGISTRIES

NAME, ASIDE = "manifest.json", "aside"
FORMAT, FORMAT_VERSION = "jtcell sweep", 2
CHANGED, DROPPED, RECOMPUTED = "changed", "dropped", "recomputed"  # why runs are set aside
_RECOVERY = "Delete it and run the sweep again, which keeps the stored runs"


@dataclass(frozen=True)
class Stamp:
    """Digests of what a setting computes. A difference is sure to mean something only in equal `software`."""

    software: str = ""  # jtcell's source, and the versions of Python, JAX and NumPy
    platform: str = ""  # the processor, and those versions but for jtcell's
    shape: str = ""  # the sizes of the algorithm, and of the problem for which it was traced
    algorithm: str = ""  # a difference here or in `numbers` is a change
    numbers: str = ""  # the algorithm's other parameters, which a function that builds it may hide
    built_in: str = ""  # the code of an algorithm of ours. Here and below, a difference may be harmless
    problem: str = ""  # its code
    data: str = (
        ""  # only on the host: all that its functions reach, which may differ by itself as counters do
    )
    source: str = ""  # "VERSION:DIGEST" of the user's own code. It compares within that version of Python


class Verdict(enum.Enum):
    """On a setting's stored runs, from its stamp."""

    SAME = enum.auto()
    EDITED = enum.auto()  # they stand if they can be repeated
    OTHER_DATA = enum.auto()  # they stand if they can be repeated but for noise
    REVISED = enum.auto()  # by a release; they stand if nearly all can be repeated
    UPGRADED = enum.auto()  # they stand if they can be repeated but for noise and rounding
    CHANGED = enum.auto()


def same_algorithm(first: Stamp, second: Stamp) -> bool:
    return (first.algorithm, first.numbers) == (second.algorithm, second.numbers)


def verdict_on(old: Stamp, new: Stamp) -> Verdict:
    if old.software != new.software:
        comparable = old.source.partition(":")[0] == new.source.partition(":")[0]
        if comparable and old.source != new.source:
            return Verdict.EDITED
        same_code = same_algorithm(old, new) and (old.built_in, old.problem) == (new.built_in, new.problem)
        return Verdict.REVISED if old.platform == new.platform and not same_code else Verdict.UPGRADED
    # A problem on the host has no fingerprint of its values, so nothing could show an edit to be harmless.
    if not same_algorithm(old, new) or (old.data and new.data and old.problem != new.problem):
        return Verdict.CHANGED
    if (old.built_in, old.problem) != (new.built_in, new.problem):
        return Verdict.EDITED
    return Verdict.SAME if old.data == new.data else Verdict.OTHER_DATA


@dataclass(frozen=True)
class Origin:
    """Which of the stored runs are a setting's, and what computed them."""

    token: str  # which their files repeat. It outlasts a new number or label, but not an edit
    stamp: Stamp
    reason: str = ""  # in a folder of runs that are set aside


class Manifest(NamedTuple):
    study: Study
    origins: list[Origin]  # one a setting

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / NAME
        text = read_text(path, limit=None)
        try:
            data = json.loads(text)
            if not isinstance(data, dict) or data.get("format") != FORMAT:
                raise InputError(f"{path} is not the manifest of a jtcell sweep.")
            if (version := data["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format version {version}, and this jtcell reads up to "
                    f"{FORMAT_VERSION}. Upgrade jtcell."
                )
            if (
                digest(data["study"] if version == 1 else [data["study"], data["origins"]])
                != data["checksum"]
            ):
                raise ValueError("it does not match its checksum")
            study = Study.from_json(data["study"])
            if version == 1:
                tokens = (version_1_token(data["identity"], each) for each in range(len(study.settings)))
                return cls(study, [Origin(token, Stamp()) for token in tokens])
            return cls(
                study, [Origin(**each | {"stamp": Stamp(**each["stamp"])}) for each in data["origins"]]
            )
        except InputError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}). {_RECOVERY}.") from None

    def write(self, folder: Path) -> None:
        study, origins = _as_json(self)
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_with": versions()}
        data = head | {"checksum": digest([study, origins]), "study": study, "origins": origins}
        write_whole(folder / NAME, json.dumps(data, indent=1).encode())

    @property
    def tokens(self) -> list[str]:
        return [origin.token for origin in self.origins]


def manifests_aside(folder: Path) -> dict[Path, Manifest]:
    """The folders of runs that are set aside, newest first. One that cannot be read is passed over."""
    numbered = [path for path in (folder / ASIDE).glob("*") if path.name.isdecimal()]
    found = {}
    for path in sorted(numbered, key=lambda path: -int(path.name)):
        try:
            found[path] = Manifest.read(path)
        except InputError:
            continue
    return found


def completed(setting: Setting) -> Setting:
    """With the defaults of any parameters that were added after it was stored."""
    choices: dict[str, Any] = {}
    for kind in KINDS:
        if is_ours(setting, kind) and (choice := getattr(setting, kind)).parameters:
            defaults = REGISTRIES[kind].defaults(choice.name)
            choices[kind] = dataclasses.replace(choice, parameters=defaults | choice.parameters)
    return dataclasses.replace(setting, **choices)


def is_ours(setting: Setting, kind: str) -> bool:
    """Whether its algorithm, or its problem, is a built-in one."""
    name, registry = getattr(setting, kind).name, REGISTRIES[kind]
    return name in registry and registry.is_built_in(name) and not (kind == "problem" and setting.fingerprint)


def version_1_token(identity: str, number: int) -> str:
    """That format had one identity for a whole sweep, whose settings never changed."""
    return f"{identity}-{number}"


def version_1_identity(study: Study) -> str:
    names = ("algorithm", "problem", "periods", "evaluations", "protocol", "maximize", "fingerprint")
    settings = [{name: getattr(each, name) for name in names} for each in study.settings]
    shared = {name: getattr(study, name) for name in ("seed", "precision", "chunk_width")}
    return digest(shared | {"settings": settings})


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=vars).encode()).hexdigest()[:32]


def _as_json(data: Any) -> Any:
    return json.loads(json.dumps(data, default=vars))
