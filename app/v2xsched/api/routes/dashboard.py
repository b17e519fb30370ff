"""The dashboard's static files."""

from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from ...refusals import NotFound

router = APIRouter(include_in_schema=False)
_FOLDER = Path(__file__).parents[2] / "dashboard"
# Named here because Windows may map .js to text/plain, which browsers refuse to run.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@router.get("/")
async def page() -> Response:
    return await static_file("index.html")


@router.get("/static/{name}")
async def static_file(name: str) -> Response:
    for path in _FOLDER.iterdir():
        if path.name == name and path.suffix in _MEDIA_TYPES:
            return FileResponse(path, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])
    raise NotFound("there is no such file", "The dashboard is at /.")
