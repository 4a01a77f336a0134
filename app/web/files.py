"""The page's files, and the policy that confines them to this service."""

from pathlib import Path

from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# Trusted types make the browser refuse innerHTML, so users' text cannot become markup even by mistake.
PAGE_POLICY = f"{POLICY}; require-trusted-types-for 'script'"
# Swagger UI has its icons inline, and renders Markdown.
DOCS_POLICY = POLICY.replace("img-src 'self'", "img-src 'self' data:")

_FILES = StaticFiles(directory=Path(__file__).parent / "static")


async def serve(scope: Scope, name: str, policy: str = PAGE_POLICY) -> Response:
    response = await _FILES.get_response(name, scope)
    if name.endswith(".js") and response.status_code == 200:
        # The machine's own table of types may say text/plain, and then no module runs.
        response.headers["Content-Type"] = "text/javascript; charset=utf-8"
    response.headers["Content-Security-Policy"] = policy
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "same-origin"
    response.headers["Cache-Control"] = "no-cache"  # An upgrade must never mix old modules with new.
    return response
