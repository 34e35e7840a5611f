"""Display in notebooks."""

import importlib


class Displayed:
    __slots__ = ()

    def _repr_html_(self) -> str:
        # Found by name, since models and results must not depend on the pictures of them.
        return str(importlib.import_module("statefuse.report.notebook").html(self))
