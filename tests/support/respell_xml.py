"""Other legal spellings of an XML document. It reads with the standard library, where the SS uses lxml."""

import codecs
import random
from xml.etree import ElementTree

XML_KINDS = (
    *("prefixes", "encoding", "byte order mark", "declaration", "comments", "cdata", "character references"),
    *("white space", "quotes", "attribute order"),
)


def respell_xml(text, kinds=XML_KINDS, seed=0):
    """For a document without mixed content. Gives bytes, and the charset parameter that they need, if any."""
    return _Speller(kinds, seed).document(ElementTree.fromstring(text))


class _Speller:
    def __init__(self, kinds, seed):
        self.kinds, self.random = kinds, random.Random(seed)

    def does(self, kind):
        return kind in self.kinds and self.random.random() < 0.5

    def space(self):
        return self.random.choice((" ", "\t", "\n  ", "\r\n")) if self.does("white space") else ""

    def aside(self):
        asides = ("<!-- Zoë: <EncryptedData/> & -->", "<?note a='<'?>")
        return self.random.choice(asides) if self.does("comments") else ""

    def document(self, root):
        text = self.aside() + self.space() + self.element(root, "") + self.space() + self.aside()
        encoding, mark = "UTF-8", codecs.BOM_UTF8 if self.does("byte order mark") else b""
        if self.does("encoding"):
            encoding, mark = self.random.choice(
                (("ISO-8859-1", b""), ("UTF-16LE", codecs.BOM_UTF16_LE), ("UTF-16BE", codecs.BOM_UTF16_BE))
            )
        label = encoding.removesuffix("LE").removesuffix("BE")
        declared = self.does("declaration")
        if declared:
            text = f"<?xml version='1.0' encoding=\"{label.lower()}\"{self.space()}?>{text}"
        needs_charset = encoding == "ISO-8859-1" and not declared
        return mark + text.encode(encoding), label if needs_charset or self.does("encoding") else None

    def element(self, element, default):
        namespace, _, name = element.tag[1:].partition("}")
        attributes = list(element.items())
        if self.does("prefixes"):
            prefix = self.random.choice(("a", "ns0", "mcpttPI10", "é"))
            name = f"{prefix}:{name}"
            attributes.append((f"xmlns:{prefix}", namespace))
        elif namespace != default:
            attributes.append(("xmlns", default := namespace))
        if "attribute order" in self.kinds:
            self.random.shuffle(attributes)
        start = name + "".join(self.attribute(*attribute) for attribute in attributes) + self.space()
        content = "".join(self.space() + self.aside() + self.element(child, default) for child in element)
        if element.text:
            cut = self.random.randrange(len(element.text))
            content = (
                self.space() + self.text(element.text[:cut]) + self.aside() + self.text(element.text[cut:])
            )
        content += self.space()
        return f"<{start}>{content}</{name}{self.space()}>" if content else f"<{start}/>"

    def attribute(self, name, value):
        quote = "'" if self.does("quotes") else '"'
        return f" {self.space()}{name}{self.space()}={self.space()}{quote}{self.escaped(value)}{quote}"

    def text(self, text):
        return f"<![CDATA[{text}]]>" if self.does("cdata") else self.escaped(text)

    def escaped(self, text):
        return "".join(
            self.random.choice(("&#{};", "&#x{:X};")).format(ord(character))
            if character in "<&'\"" or self.does("character references")
            else character
            for character in text
        )
