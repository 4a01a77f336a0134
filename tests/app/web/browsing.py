"""What the page's tests do as a user."""

import os
import subprocess
import sys

from tests.support.processes import clean_environment, require

# For slow machines; not a measure of speed.
PATIENCE_MS = 25_000

COIN = {"method": "sprt", "family": "bernoulli", "null_value": 0.5, "alt_value": 0.75}

_DROP = """files => {
  const dataTransfer = new DataTransfer();
  for (const [name, text] of Object.entries(files)) dataTransfer.items.add(new File([text], name));
  for (const type of ["dragover", "drop"]) {
    document.body.dispatchEvent(new DragEvent(type, {dataTransfer, bubbles: true, cancelable: true}));
  }
}"""


def place_of(path):
    """The page's address for an experiment's path in the API."""
    return "#" + path.removeprefix("/v1")


def post(server, path, body, **options):
    reply = server.http.post(f"{path}/observations", json=body, **options)
    assert reply.status_code == 200, reply.text
    return reply.json()


def go(page, place):
    page.evaluate("place => { location.hash = place }", place)


def headline(page):
    return page.get_by_role("region", name="Verdict").get_by_role("heading")


def fact(scope, name):
    """The value beside a name in a list of figures."""
    return scope.locator(f"dt:text-is('{name}') + dd")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def drop(page, files):
    page.evaluate(_DROP, files)


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def paste(page, language, **variables):
    """Runs the lines that the page gives, and returns what they printed."""
    code = page.get_by_label(f"{language} lines").text_content()
    require("curl")
    command = ["bash", "-c", code] if language == "curl" else [sys.executable, "-c", code]
    environment = clean_environment(**variables)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=os.sep)
    assert done.returncode == 0, f"{code}\n{done.stderr}"
    return done.stdout


def call_module(page, module, function, *arguments):
    """One of the page's own functions, as the browser runs it."""
    script = "async ([module, name, given]) => (await import(`/static/js/${module}.js`))[name](...given)"
    return page.evaluate(script, [module, function, list(arguments)])
