"""Turns a recipe into a QGIS model, laid out for the model designer."""

from __future__ import annotations

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
)
from qgis.PyQt.QtCore import QPointF

from .model_recipes import Recipe, Step

GROUP = "9 Models"
_LEFT, _TOP, _COLUMN, _ROW = 150, 60, 330, 110


def build_model(recipe: Recipe) -> QgsProcessingModelAlgorithm:
    """Our provider must be registered."""
    model = QgsProcessingModelAlgorithm(recipe.title, GROUP)
    edit = "To change it, right-click it in the toolbox and choose Edit a Copy."
    model.setHelpContent({"ALG_DESC": f"{recipe.summary} {edit}"})
    tools = [
        QgsApplication.processingRegistry().algorithmById(f"settlesar:{s.tool_id}")
        for s in recipe.steps
    ]
    for row, name in enumerate(recipe.offered):
        definition = next(filter(None, (tool.parameterDefinition(name) for tool in tools)))
        component = QgsProcessingModelParameter(name)
        component.setPosition(QPointF(_LEFT, _TOP + row * _ROW * 0.7))
        model.addModelParameter(definition.clone(), component)
    model.setParameterOrder(list(recipe.offered))
    for row, (step, tool) in enumerate(zip(recipe.steps, tools)):
        offered = [name for name in recipe.offered if tool.parameterDefinition(name)]
        child = _child(step, offered, QPointF(_LEFT + 1.5 * _COLUMN, _TOP + row * _ROW))
        child.setDescription(tool.displayName())
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    return model


def _child(step: Step, offered: list[str], position: QPointF) -> QgsProcessingModelChildAlgorithm:
    source = QgsProcessingModelChildParameterSource
    sources = {name: source.fromModelParameter(name) for name in offered}
    sources.update({name: source.fromStaticValue(value) for name, value in step.fixed.items()})
    for name, link in step.links.items():
        earlier, _, output = link.partition(".")
        sources[name] = source.fromChildOutput(earlier, output or "OUTPUT")

    child = QgsProcessingModelChildAlgorithm(f"settlesar:{step.tool_id}")
    child.setChildId(step.key)
    child.setPosition(position)
    for name, value in sources.items():
        child.addParameterSources(name, [value])
    outputs = {}
    for destination, name in step.outputs.items():
        output = outputs[name] = QgsProcessingModelOutput(name, name.capitalize())
        output.setChildId(step.key)
        output.setChildOutputName(destination)
        output.setDefaultValue(QgsProcessing.TEMPORARY_OUTPUT)
        output.setPosition(position + QPointF(_COLUMN, _ROW / 2))
    child.setModelOutputs(outputs)
    return child
