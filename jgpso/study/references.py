"""Users' own objects, which a study names as `module:name`."""

import importlib
import pickle
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import cloudpickle

from jgpso.support import checks


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and ":" in value


class Modules:
    """The modules beside one study file and in the working directory, for as long as that study is open.

    Python knows a module by its name alone. So namesakes from elsewhere are put aside meanwhile, and what the study
    imported is forgotten afterwards: the next one may have a `model.py` of its own.
    """

    def __init__(self, folder: Path) -> None:
        self._roots = [folder.resolve(), Path.cwd()]
        self._local: dict[str, ModuleType] = {}  # a cluster's workers do not have these
        self._imported: set[str] = set()
        self._put_aside: dict[str, ModuleType] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        for name in self._imported:
            sys.modules.pop(name, None)
        sys.modules.update(self._put_aside)

    def load(self, reference: str) -> Any:
        """The object, from a module beside the file, in the working directory or on Python's path."""
        module_name, _, name = (part.strip() for part in reference.partition(":"))
        importlib.invalidate_caches()
        self._put_namesakes_aside()
        before, path = set(sys.modules), list(sys.path)
        sys.path[:0] = map(str, self._roots)
        try:
            module = importlib.import_module(module_name)
        except Exception as error:
            raise ValueError(f"cannot import {reference!r}: {type(error).__name__}: {error}") from error
        finally:
            sys.path[:] = path
            self._imported |= {new for new in sys.modules.keys() - before if self._is_local(new)}
        self._local |= {each: sys.modules[each] for each in {module_name, *self._imported} if self._is_local(each)}
        return getattr(
            module, name if hasattr(module, name) else checks.one_of(f"name in {module_name}", name, dir(module))
        )

    def packed(self, value: Any) -> bytes:
        """A pickle that carries users' modules with it, so that a worker needs no shared disk."""
        for module in self._local.values():
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        finally:
            for module in self._local.values():
                cloudpickle.unregister_pickle_by_value(module)

    def _put_namesakes_aside(self) -> None:
        shadowed = {name for name in list(sys.modules) if "." not in name and self._has_namesake(name)}
        for name in [name for name in list(sys.modules) if name.partition(".")[0] in shadowed]:
            self._put_aside[name] = sys.modules.pop(name)

    def _has_namesake(self, name: str) -> bool:
        """Whether an imported module of the user's is not the one that this study would find. Libraries stay."""
        places = _places(name)
        if not places or name in {"jgpso", "__main__", *sys.stdlib_module_names}:
            return False
        found = PathFinder.find_spec(name, list(map(str, self._roots)))
        installed = {"site-packages", "dist-packages"} & set(places[0].parts)
        return bool(found and found.origin and not installed and Path(found.origin).resolve() not in places)

    def _is_local(self, name: str) -> bool:
        package = name.partition(".")[0]
        homes = [root / each for root in self._roots for each in (package, f"{package}.py")]
        return package != "jgpso" and any(
            place.is_relative_to(home.resolve()) for place in _places(name) for home in homes
        )


def _places(name: str) -> list[Path]:
    """An imported module's file, or the folders of a package that has none."""
    attributes = getattr(sys.modules.get(name), "__dict__", {})
    found = [attributes["__file__"]] if attributes.get("__file__") else attributes.get("__path__", [])
    return [Path(place).resolve() for place in found]
