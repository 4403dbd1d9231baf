"""What a recipe takes and gives."""

from __future__ import annotations

from collections.abc import Callable

from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.request import Request
from symfwi.registry import Registry

# It gets the records as the draft's [data] reads them, and fills in all other keys.
Recipe = Callable[[Request, Records, Draft], Findings]

RECIPES: Registry[Recipe] = Registry("symfwi.jobs.planning.recipes")
