"""LaTeX as MathML, which browsers typeset with no script and no network."""

import re
from html import escape, unescape
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from fracepi._render.formula import pieces

_ATTRIBUTES = {"accent", "columnalign", "fence", "form", "linethickness", "lspace", "mathvariant"}
_ATTRIBUTES |= {"maxsize", "minsize", "rspace", "stretchy", "width"}
_LEADING_OPERATOR = re.compile(r"^((?:<mrow>)*<mo)>")
_SIGN = re.compile(r"(<mo[^>]*>[=(,]</mo><mo)>(?=−)")
_TALL = re.compile(r"\\(d?frac|begin|sqrt|sum|prod|int|Big)")
# The converter sets an upright word letter by letter, but a single upright letter in italics.
_UPRIGHT_LETTER = re.compile(r"\\mathrm\{(\w)\}")


def mathml(latex: str) -> str:
    """One `<math>` element for each piece of the formula, since browsers break lines only between them."""
    parts = [_piece(piece) for piece in pieces(_UPRIGHT_LETTER.sub(r"{\\text{\1}}", latex))]
    parts[1:] = [_LEADING_OPERATOR.sub(r'\1 form="infix">', part) for part in parts[1:]]
    return "<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in parts)


def _piece(latex: str) -> str:
    """With a leading minus set as a sign, and brackets that a mere subscript does not stretch."""
    markup = _SIGN.sub(r'\1 form="prefix">', _markup(convert_to_element(latex)[0]))
    return markup if _TALL.search(latex) else markup.replace('stretchy="true"', 'stretchy="false"')


def _markup(element: Element) -> str:
    """The converter's own writer would let the content of `\\text{}` through as HTML."""
    attributes = "".join(
        f' {name}="{escape(value)}"' for name, value in element.attrib.items() if name in _ATTRIBUTES
    )
    text = escape(re.sub(r"&#x[0-9A-Fa-f]+;", lambda code: unescape(code[0]), element.text or ""))
    return f"<{element.tag}{attributes}>{text}{''.join(map(_markup, element))}</{element.tag}>"
