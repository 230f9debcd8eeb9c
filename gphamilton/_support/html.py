"""HTML for notebooks."""


def verbatim(html: str) -> str:
    """Escaped ``html``, kept from being typeset as mathematics between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
