"""An MkDocs hook that runs each vignette, and shows what it prints below its source."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def on_page_markdown(markdown, page, **_):
    script = Path(page.file.src_uri).with_suffix(".py")
    if script.parent.name != "vignettes":
        return markdown
    command = [sys.executable, "-X", "utf8", script]
    output = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    return f"{markdown}\n## Output\n\n````text\n{output.strip()}\n````\n"
