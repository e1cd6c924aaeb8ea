"""The parts of an xlsx file. Those that nobody changes are saved byte for byte."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat


class Archive:
    """`main` is the part that lists the worksheets."""

    def __init__(self, content: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        self._trees: dict[str, Element] = {}
        self.parts = self._zip.namelist()
        [self.main] = self.related("", "officeDocument").values()

    def tree(self, part: str) -> Element:
        """The part's XML. Changes to it are saved."""
        if part not in self._trees:
            self._trees[part] = _parsed(self._zip.read(part))
        return self._trees[part]

    def attributes(self, part: str, name: str) -> list[dict[str, str]]:
        """Of each element with that name, without holding a large part in memory."""
        found: list[dict[str, str]] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler = lambda tag, attributes: found.append(attributes) if _local(tag) == name else None
        with self._zip.open(part) as file:
            parser.ParseFile(file)
        return found

    def related(self, part: str, *kinds: str) -> dict[str, str]:
        """The parts of those kinds that `part` refers to, by the ids that it has for them."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        paths = {
            link["Id"]: posixpath.normpath(posixpath.join("/", folder, link["Target"])).lstrip("/")
            for link in (self.attributes(listing, "Relationship") if listing in self.parts else ())
            if link["Type"].rpartition("/")[2] in kinds
        }
        return {key: path for key, path in paths.items() if path in self.parts}

    def trees(self, part: str, *kinds: str) -> list[Element]:
        """The XML of the `related` parts."""
        return list(map(self.tree, self.related(part, *kinds).values()))

    def worksheet(self, title: str) -> tuple[str, str]:
        """Its part, and its number in the workbook."""
        [sheet] = (sheet for sheet in named(self.tree(self.main), "sheet") if sheet.get("name") == title)
        [link] = (value for key, value in sheet.items() if _local(key) == "id")
        return self.related(self.main, "worksheet")[link], sheet.attrib["sheetId"]

    def saved(self) -> bytes:
        with zipfile.ZipFile(content := io.BytesIO(), "w") as saved:
            for entry in self._zip.infolist():
                part = self._zip.read(entry)
                if entry.filename in self._trees:
                    now = _serialised(self._trees[entry.filename])
                    part = part if now == _serialised(_parsed(part)) else now
                saved.writestr(zipfile.ZipInfo(entry.filename, entry.date_time), part, entry.compress_type)
        return content.getvalue()


def name_of(element: Element) -> str:
    """Without its namespace's prefix."""
    return _local(element.tag)


def named(element: Element, *names: str) -> Iterator[Element]:
    """The elements with one of these names, at any depth."""
    return (each for each in element.iter() if _local(each.tag) in names)


def child(element: Element, name: str) -> Element | None:
    return next((each for each in element if _local(each.tag) == name), None)


def added(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    """A new last child, in its parent's namespace."""
    element = ElementTree.SubElement(parent, parent.tag.removesuffix(name_of(parent)) + name, attributes)
    element.text = text
    return element


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _parsed(xml: bytes) -> Element:
    """Prefixes stay a part of the names. ElementTree's own parser renames and drops them, which Excel calls damage."""
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(xml, True)
    return builder.close()


def _serialised(root: Element) -> bytes:
    text = ElementTree.tostring(root, encoding="unicode").replace("\r", "&#13;")  # a bare one is read as a line feed
    return f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{text}'.encode()
