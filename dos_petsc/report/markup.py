"""HTML as a tree. Strings only ever enter it as text, which is escaped when the tree is written."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element


def element(tag: str, *children: Element | str, attributes: Mapping[str, str] = {}) -> Element:
    """An element with these elements and texts inside it."""
    parent = Element(tag, dict(attributes))
    for child in children:
        if isinstance(child, Element):
            parent.append(child)
        elif len(parent):
            parent[-1].tail = (parent[-1].tail or "") + child
        else:
            parent.text = (parent.text or "") + child
    return parent


def styled(tag: str, style: str, *children: Element | str) -> Element:
    """An element of a class that the style sheet knows."""
    return element(tag, *children, attributes={"class": style})


def grid(caption: str, head: Sequence[str], rows: Iterable[Sequence[Element | str]]) -> Element:
    """A table, which scrolls by itself if the window is too narrow for it."""
    lines = [element("tr", *(element("td", cell) for cell in row)) for row in rows]
    parts = [element("caption", caption)] if caption else []
    if head:
        parts.append(element("thead", element("tr", *(element("th", name) for name in head))))
    return styled("div", "table", element("table", *parts, element("tbody", *lines)))


def folded(summary: str, *children: Element) -> Element:
    """A collapsed section, which a click on its summary opens."""
    return element("details", element("summary", summary), *children)
