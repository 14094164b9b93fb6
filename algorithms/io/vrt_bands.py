"""VRTs of several bands: a crop of them all, constants, or I and Q joined into one band."""

from __future__ import annotations

import os
from collections.abc import Sequence
from html import escape
from pathlib import Path

from osgeo import gdal

from ..model import Grid, Window
from .raster import open_raster, raster_grid
from .vrt import write_vrt


def cropped_grid(grid: Grid, window: Window) -> Grid:
    if grid.transform is None:
        return Grid(window.rows, window.cols)
    x0, x_col, x_row, y0, y_col, y_row = grid.transform
    x0 += window.col * x_col + window.row * x_row
    y0 += window.col * y_col + window.row * y_row
    return Grid(window.rows, window.cols, (x0, x_col, x_row, y0, y_col, y_row), grid.crs)


def write_crop_vrt(path: Path, source: Path, window: Window) -> Path:
    """Every band of a window of `source`, keeping its no-data, scale and place on the map."""
    dataset, bands = open_raster(source), []
    for index in range(1, dataset.RasterCount + 1):
        band = dataset.GetRasterBand(index)
        items = {"NoDataValue": band.GetNoDataValue(), "Scale": band.GetScale()}
        items["Offset"] = band.GetOffset()
        text = "".join(f"<{tag}>{v!r}</{tag}>" for tag, v in items.items() if v is not None)
        bands.append(
            f'<VRTRasterBand dataType="{gdal.GetDataTypeName(band.DataType)}" band="{index}">'
            f"{text}{_source(source, index, window)}</VRTRasterBand>"
        )
    return write_vrt(path, cropped_grid(raster_grid(source), window), "\n".join(bands))


def write_complex_vrt(path: Path, real: str | Path, imaginary: str | Path) -> Path:
    grid = raster_grid(real)
    band = f"""<VRTRasterBand dataType="CFloat32" band="1" subClass="VRTDerivedRasterBand">
<PixelFunctionType>complex</PixelFunctionType><SourceTransferType>Float32</SourceTransferType>
{_source(real, 1, grid.window)}
{_source(imaginary, 1, grid.window)}
</VRTRasterBand>"""
    return write_vrt(path, Grid(grid.rows, grid.cols), band)


def write_constant_vrt(path: Path, grid: Grid, values: Sequence[float]) -> Path:
    """One band for each value. A band without sources reads as zero, to which its offset adds."""
    bands = (
        f'<VRTRasterBand dataType="Float32" band="{index}">'
        f"<Offset>{value!r}</Offset></VRTRasterBand>"
        for index, value in enumerate(values, start=1)
    )
    return write_vrt(path, grid, "\n".join(bands))


def _source(source: str | Path, band: int, window: Window) -> str:
    name = os.fspath(source.absolute() if isinstance(source, Path) else source)
    size = f'xSize="{window.cols}" ySize="{window.rows}"'
    return (
        f'<SimpleSource><SourceFilename relativeToVRT="0">{escape(name, quote=False)}'
        f"</SourceFilename><SourceBand>{band}</SourceBand>"
        f'<SrcRect xOff="{window.col}" yOff="{window.row}" {size}/>'
        f'<DstRect xOff="0" yOff="0" {size}/></SimpleSource>'
    )
