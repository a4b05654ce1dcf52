"""Reading the manual's pages in tests."""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    pattern = rf"^```{re.escape(language)}\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)


def key_table(model):
    """The rows that the manual must have for a table of settings."""
    rows = []
    for key, field in model.model_fields.items():
        if field.description:
            default = field.get_default()
            shown = "required" if field.is_required() else f"`{json.dumps(default)}`"
            rows.append(f"| `{key}` | {'' if default is None else shown} | {field.description} |")
    return "| Key | Default | Meaning |\n|---|---|---|\n" + "\n".join(rows) + "\n\n"
