"""In the QGIS desktop: a batch of three sites, a model in the designer, and the main job."""

from qgis.core import QgsApplication


def run(desktop):
    desktop.install()
    import processing
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from processing.gui.ProviderActions import ProviderContextMenuActions

    registry, network = QgsApplication.processingRegistry(), desktop.arguments["network"]
    common = {"REFERENCE": "-99.1709,19.4056 [EPSG:4326]", "COMPONENT": "los"}
    processing.run(
        "settlesar:run_network",
        {"INPUT": network, "OUTPUT": str(desktop.folder / "main"), **common},
    )

    (desktop.folder / "empty").mkdir()
    sites = {"first": network, "broken": str(desktop.folder / "empty"), "last": network}
    dialog = BatchAlgorithmDialog(
        registry.createAlgorithmById("settlesar:run_network"), desktop.window
    )
    tool = dialog.algorithm()
    defaults = {p.name(): p.defaultValue() for p in tool.parameterDefinitions()}
    rows = [
        {**defaults, **common, "INPUT": site, "OUTPUT": str(desktop.folder / name)}
        for name, site in sites.items()
    ]
    panel = dialog.mainWidget()
    panel.batchRowCount = lambda: len(rows)
    panel.parametersForRow = lambda row, *_, **__: (rows[row], True)
    dialog.show()
    dialog.runAlgorithm()
    for _ in range(1200):
        if (desktop.folder / "last" / "run.json").exists():
            break
        desktop.settle(100)
    desktop.settle(1000)
    desktop.screenshot("batch", dialog)

    (edit,) = [
        a for a in ProviderContextMenuActions.actions if getattr(a, "name", "") == "Edit a Copy…"
    ]
    edit.setData(registry.algorithmById("settlesar:DSI model with levelling and report"), None)
    designer = edit.execute()
    designer.resize(1400, 950)
    desktop.screenshot("designer", designer)
    return {"editable": edit.isEnabled(), "steps": len(designer.model().childAlgorithms())}
