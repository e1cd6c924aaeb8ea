"""Users' own objects, which a study names as `module:name`."""

import importlib
import pickle
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from jgpso import checks

# Modules that were found beside a study file or in the working directory. A cluster's workers do not have them.
_local_modules: dict[str, ModuleType] = {}


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and ":" in value


def load(reference: str, folder: Path) -> Any:
    """The object, from a module in `folder`, in the working directory or on Python's path."""
    module_name, _, name = (part.strip() for part in reference.partition(":"))
    roots, before, path = [folder.resolve(), Path.cwd()], set(sys.modules), list(sys.path)
    sys.path[:0] = map(str, roots)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise ValueError(f"cannot import {reference!r}: {type(error).__name__}: {error}") from error
    finally:
        sys.path[:] = path
    for imported in {module_name, *sys.modules.keys() - before}:
        if _lies_in(sys.modules[imported], roots):
            _local_modules[imported] = sys.modules[imported]
    return getattr(
        module, name if hasattr(module, name) else checks.one_of(f"name in {module_name}", name, dir(module))
    )


def packed(value: Any) -> bytes:
    """A pickle that carries users' modules with it, so that a worker needs no shared disk."""
    modules = [module for name, module in _local_modules.items() if sys.modules.get(name) is module]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _lies_in(module: ModuleType, roots: list[Path]) -> bool:
    file, package = vars(module).get("__file__"), module.__name__.partition(".")[0]
    if not file or package == "jgpso":
        return False
    return any(Path(file) == root / f"{package}.py" or Path(file).is_relative_to(root / package) for root in roots)
