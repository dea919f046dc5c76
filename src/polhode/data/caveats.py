"""The warnings that reading collects for a Series."""

from dataclasses import dataclass, field


@dataclass
class Caveats:
    """`notes` say what was done or assumed. Any of `doubts` makes every result untrusted."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def extend(self, other: "Caveats") -> None:
        self.notes += other.notes
        self.doubts += other.doubts
