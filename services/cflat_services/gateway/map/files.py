"""The page's files: our own, and Leaflet's from the package that ships them."""

import hashlib
from functools import cache
from importlib.resources import files

from fastapi import APIRouter, HTTPException, Request, Response

# The page runs only these files, talks only to this server, and shows in no other site's frame.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
MEDIA_TYPES |= {"svg": "image/svg+xml"}
LEAFLET = {"leaflet.js": "leaflet-src.esm.js", "leaflet.css": "leaflet.css"}


def file_routes() -> APIRouter:
    router = APIRouter()

    @router.api_route("/", methods=["GET", "HEAD"])
    async def page(request: Request) -> Response:
        return await file("index.html", request)

    @router.get("/map/files/{name}")
    async def file(name: str, request: Request) -> Response:
        if name not in _contents():
            raise HTTPException(404, "the map has no such file")
        content, tag = _contents()[name]
        headers = HEADERS | {"ETag": tag}
        if request.headers.get("If-None-Match") == tag:
            return Response(status_code=304, headers=headers)
        return Response(content, headers=headers, media_type=MEDIA_TYPES[_ending(name)])

    return router


@cache
def _contents() -> dict[str, tuple[bytes, str]]:
    """Return each file with its ETag. A request picks among these, and never names a path."""
    ours, theirs = files(__package__) / "page", files("xstatic.pkg.leaflet") / "data"
    paths = {path.name: path for path in ours.iterdir() if _ending(path.name) in MEDIA_TYPES}
    paths |= {name: theirs / own_name for name, own_name in LEAFLET.items()}
    contents = {name: path.read_bytes() for name, path in paths.items()}
    return {
        name: (content, f'"{hashlib.sha256(content).hexdigest()[:16]}"')
        for name, content in contents.items()
    }


def _ending(name: str) -> str:
    return name.rpartition(".")[2]
