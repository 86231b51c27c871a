"""What both algorithms share: the input, and the parameters that say what is missing."""

import os
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterBand,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsRasterLayer,
)

Parameters = dict[str, Any]
MODELS = ["auto", "spartan", "soft-potts", "ising", "potts", "clock", "xy", "knn", "fknn", "svm"]
KINDS = {"As the file says": [], "Quantities": ["--continuous"], "Class codes": ["--categorical"]}
SERIES = {"If the file has a time axis": [], "Yes": ["--series"], "No": ["--no-series"]}
TEXTS = {
    "MASK_VALUES": "Mask values to fill instead of 0, like 3,8,9",
    "MASK_BITS": "Mask bits to fill instead of 0, like 3,4",
    "NODATA": "More values that mean missing, like -9999 or 249..255",
}


def source_of(layer: QgsRasterLayer) -> str:
    if layer.providerType() != "gdal":
        raise QgsProcessingException(
            f"The layer {layer.name()} is not a file that GDAL reads. Export it as a GeoTIFF first."
        )
    source: str = layer.source()
    return os.path.abspath(source) if os.path.exists(source) else source


def whole_number(name: str, label: str, default: int, lowest: int) -> QgsProcessingParameterNumber:
    return QgsProcessingParameterNumber(name, label, QgsProcessingParameterNumber.Integer, default, minValue=lowest)


class Algorithm(QgsProcessingAlgorithm):
    def createInstance(self) -> "Algorithm":
        return type(self)()

    def add_advanced(self, parameter: QgsProcessingParameterDefinition) -> None:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.FlagAdvanced)
        self.addParameter(parameter)

    def add_input(self) -> None:
        self.addParameter(QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"))
        self.addParameter(QgsProcessingParameterEnum("KIND", "Its values are", list(KINDS), defaultValue=0))
        self.addParameter(QgsProcessingParameterRasterLayer("MASK", "Mask or quality layer (0 = fill)", optional=True))
        self.addParameter(
            QgsProcessingParameterMultipleLayers(
                "GUIDES", "Guides: other dates, elevation", QgsProcessing.TypeRaster, optional=True
            )
        )
        self.add_advanced(
            QgsProcessingParameterBand(
                "BANDS", "Bands (default: all)", None, "INPUT", optional=True, allowMultiple=True
            )
        )
        for name, label in TEXTS.items():
            self.add_advanced(QgsProcessingParameterString(name, label, optional=True))
        self.add_advanced(
            QgsProcessingParameterFeatureSource(
                "AREA", "Only within these polygons", [QgsProcessing.TypeVectorPolygon], optional=True
            )
        )
        self.add_advanced(
            QgsProcessingParameterEnum("SERIES", "Bands are dates that guide each other", list(SERIES), defaultValue=0)
        )
        self.add_advanced(whole_number("CLASSES", "Number of classes", 8, 2))
        self.add_advanced(whole_number("RUNS", "Monte Carlo runs (ising, potts, clock, xy)", 1, 1))
        self.add_advanced(whole_number("SEED", "Seed", 0, 0))

    def raster(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> str:
        layer = self.parameterAsRasterLayer(parameters, name, context)
        if layer is None:
            raise QgsProcessingException(self.invalidRasterError(parameters, name))
        return source_of(layer)

    def input_flags(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[str]:
        """Each flag is joined to its value, so that no value can be taken for a flag."""
        flags = [
            f"--{name.lower()}={self.parameterAsInt(parameters, name, context)}" for name in ("CLASSES", "RUNS", "SEED")
        ]
        for name, choices in (("KIND", KINDS), ("SERIES", SERIES)):
            flags += list(choices.values())[self.parameterAsEnum(parameters, name, context)]
        for name in TEXTS:
            if text := self.parameterAsString(parameters, name, context).replace(" ", ""):
                flags.append(f"--{name.lower().replace('_', '-')}={text}")
        if parameters.get("BANDS"):
            flags += [f"--band={band}" for band in self.parameterAsInts(parameters, "BANDS", context)]
        if parameters.get("MASK"):
            flags.append(f"--mask={self.raster(parameters, 'MASK', context)}")
        if parameters.get("AREA"):
            # A fresh export holds just this layer, and just the selected features if that was asked for.
            area = self.parameterAsCompatibleSourceLayerPath(parameters, "AREA", context, [], "gpkg", feedback)
            flags.append(f"--area={area}")
        return flags + [
            f"--guide={source_of(layer)}" for layer in self.parameterAsLayerList(parameters, "GUIDES", context)
        ]
