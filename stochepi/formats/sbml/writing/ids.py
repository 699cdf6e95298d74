"""SBML ids, which are ASCII words, for our names, which need not be."""

import re
import unicodedata


class Ids(dict[str, str]):
    """The SBML id of each name, made up when it is first asked for."""

    def __init__(self, own_names: list[str]) -> None:
        self._taken: set[str] = set()
        for name in sorted(own_names, key=lambda name: _plain(name) != name):
            self[name] = self.new(
                name
            )  # those that are valid ids go first, and so stay as they are

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, self.new(name))

    def new(self, wish: str) -> str:
        id, count = _plain(wish), 1
        while id in self._taken:
            id = f"{_plain(wish)}_{(count := count + 1)}"
        self._taken.add(id)
        return id


def _plain(name: str) -> str:
    """S[child, north] gives S_child_north, and β gives beta."""
    if name.isascii() and name.isidentifier():
        return name
    letters = (
        unicodedata.name(c, "").rpartition(" ")[2].lower() if c.isalpha() and not c.isascii() else c
        for c in unicodedata.normalize("NFKD", name)
        if not unicodedata.combining(c)
    )
    id = "_".join(filter(None, re.split(r"\W+", "".join(letters), flags=re.ASCII)))
    return id if id.isidentifier() else f"_{id}"
