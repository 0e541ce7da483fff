"""LaTeX as MathML, which browsers typeset with no script and no network."""

import re
from html import escape, unescape
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from fracepi._render.formula import pieces

_ATTRIBUTES = {"accent", "columnalign", "fence", "form", "linethickness", "lspace", "mathvariant"}
_ATTRIBUTES |= {"maxsize", "minsize", "rspace", "stretchy", "width"}
_LEADING_OPERATOR = re.compile(r"^((?:<mrow>)*<mo)>")


def mathml(latex: str) -> str:
    """One `<math>` element for each piece of the formula, since browsers break lines only between them."""
    parts = [_markup(convert_to_element(piece)[0]) for piece in pieces(latex)]
    parts[1:] = [_LEADING_OPERATOR.sub(r'\1 form="infix">', part) for part in parts[1:]]
    return "<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in parts)


def _markup(element: Element) -> str:
    """The converter's own writer would let the content of `\\text{}` through as HTML."""
    attributes = "".join(
        f' {name}="{escape(value)}"' for name, value in element.attrib.items() if name in _ATTRIBUTES
    )
    text = escape(re.sub(r"&#x[0-9A-Fa-f]+;", lambda code: unescape(code[0]), element.text or ""))
    return f"<{element.tag}{attributes}>{text}{''.join(map(_markup, element))}</{element.tag}>"
