"""A printable sheet as PDF or SVG. The same sheet always gives the same bytes."""

from collections.abc import Callable
from xml.etree import ElementTree

from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from plumbline_slam.frontend.board.sheet import TEXT_SIZE, Sheet

TITLE = "Plumbline board"


def as_pdf(sheet: Sheet) -> bytes:
    """One page, which asks the print dialogue not to scale it."""
    canvas = Canvas("", pagesize=(sheet.width * mm, sheet.height * mm), invariant=True)
    canvas.setTitle(TITLE)
    canvas.setViewerPreference("PrintScaling", "None")
    canvas.scale(mm, mm)
    # Patches that are filled one by one show seams where they touch.
    path = canvas.beginPath()
    for left, top, width, height in sheet.patches:
        path.rect(left, sheet.height - top - height, width, height)
    canvas.drawPath(path, stroke=0, fill=1)
    canvas.setFont("Courier", TEXT_SIZE)
    for left, baseline, text in sheet.labels:
        canvas.drawString(left, sheet.height - baseline, text)
    return bytes(canvas.getpdfdata())


def as_svg(sheet: Sheet) -> bytes:
    """A drawing whose size is stated in millimetres."""
    width, height = f"{sheet.width:g}", f"{sheet.height:g}"
    root = ElementTree.Element(
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        width=f"{width}mm",
        height=f"{height}mm",
        viewBox=f"0 0 {width} {height}",
    )
    ElementTree.SubElement(root, "title").text = TITLE
    ElementTree.SubElement(root, "rect", width=width, height=height, fill="white")
    outlines = (f"M{x:.4f} {y:.4f}h{w:.4f}v{h:.4f}h{-w:.4f}z" for x, y, w, h in sheet.patches)
    ElementTree.SubElement(root, "path", d="".join(outlines))
    font = {"font-family": "Courier New, Courier, monospace", "font-size": f"{TEXT_SIZE:g}"}
    for left, baseline, text in sheet.labels:
        ElementTree.SubElement(root, "text", font, x=f"{left:g}", y=f"{baseline:g}").text = text
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


SHEET_FORMATS: dict[str, Callable[[Sheet], bytes]] = {".pdf": as_pdf, ".svg": as_svg}
"""By the file's extension."""
