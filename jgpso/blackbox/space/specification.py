"""The earlier name of `Description`."""

from jgpso.blackbox.space.description import Description

Specification = Description
