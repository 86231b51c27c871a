"""A QGIS Processing provider for the spinfill command."""

from .provider import Plugin


def classFactory(_interface: object) -> Plugin:
    return Plugin()
