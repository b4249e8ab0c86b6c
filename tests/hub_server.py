"""A hub on the loopback interface, with just the routes that the real client needs.

As on the real hub, weights go to large-file storage (Git LFS): a commit only points to them, and a download is
redirected to a store on another port, which takes no token. Xet is not imitated.
"""

import base64
import hashlib
import json
import math
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import yaml

TOKEN = "good-token"
LICENSES = ("apache-2.0", "cc-by-4.0", "mit", "other")
PART = 300_000  # bytes; a larger file is uploaded in parts


def is_large(name):
    return name.endswith(".safetensors")


def digest(content):
    return hashlib.sha256(content).hexdigest()


class Server(ThreadingHTTPServer):
    def __init__(self, handler, host):
        super().__init__(("127.0.0.1", 0), handler)
        self.url = f"http://{host}:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Store(Server):
    """`objects` are by SHA-256, and `requests` has each one's method, path, and whether it came with a token."""

    def __init__(self):
        super().__init__(StoreHandler, "localhost")  # to the client, another host than the hub's
        self.objects, self.parts, self.requests = {}, {}, []


class Hub(Server):
    def __init__(self, store):
        super().__init__(HubHandler, "127.0.0.1")
        self.store = store
        self.private, self.history, self.commits = {}, {}, {}
        self.refusals = {}  # by a part of the path: the status, the body and the headers that answer it
        self.revisions = {}  # that each commit was made on

    def commit(self, repo, files):
        sha = hashlib.sha1(f"{repo}{len(self.commits)}".encode()).hexdigest()
        self.commits[sha] = files
        self.store.objects |= {digest(content): content for name, content in files.items() if is_large(name)}
        self.history.setdefault(repo, []).append(sha)
        return sha


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, body, status=200, cut=False, **headers):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content_Length": len(content), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: len(content) // 2] if cut else content)

    def body(self):
        return self.rfile.read(int(self.headers["Content-Length"]))


class StoreHandler(Handler):
    """Paths are /owner/repo/SHA-256, and then the number of a part."""

    def do_PUT(self):
        store, content = self.server, self.body()
        store.requests.append(("PUT", self.path, "Authorization" in self.headers))
        _, name, oid, *part = self.path.split("/")[1:]
        if name == "expired":
            return self.reply(b"Request has expired", 403)
        if part:
            store.parts[digest(content)] = content
        else:
            store.objects[oid] = content
        return self.reply({}, ETag=digest(content))

    def do_GET(self):
        self.server.requests.append((self.command, self.path, "Authorization" in self.headers))
        _, name, oid = self.path.split("/")[1:]
        content = self.server.objects[oid]
        if resumed := re.fullmatch(r"bytes=(\d+)-", self.headers["Range"] or ""):
            span = f"bytes {resumed[1]}-{len(content) - 1}/{len(content)}"
            return self.reply(content[int(resumed[1]) :], 206, cut=name == "cut", Content_Range=span)
        return self.reply(content, cut=name == "cut")

    do_HEAD = do_GET


class HubHandler(Handler):
    """A repository's name chooses its fault: */down; */cut; */moving, which gets a push after each read; */full,
    which has no room for large files; or */expired, whose uploads the store refuses."""

    def do_POST(self):
        hub, body = self.server, self.body()
        if self.refused():
            return None
        if self.path == "/api/validate-yaml":
            return self.validate(json.loads(body)["content"])
        if self.path == "/lfs/complete":  # the address itself is the permission
            asked = json.loads(body)
            parts = sorted(asked["parts"], key=lambda part: part["partNumber"])
            hub.store.objects[asked["oid"]] = b"".join(hub.store.parts[part["etag"]] for part in parts)
            return self.reply({})
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self.reply({"error": "Invalid credentials in Authorization header"}, 401)
        if self.path == "/api/repos/create":
            asked = json.loads(body)
            repo = f"{asked['organization']}/{asked['name']}"
            status = 409 if repo in hub.private else 200
            hub.private.setdefault(repo, asked.get("private") or asked.get("visibility") == "private")
            return self.reply({"url": f"{hub.url}/{repo}"}, status)
        if self.path == "/lfs/verify":
            oid = json.loads(body)["oid"]
            return self.reply({}, 200 if digest(hub.store.objects.get(oid, b"")) == oid else 404)
        if match := re.fullmatch(r"/(.+)\.git/info/lfs/objects/batch", self.path):
            return self.reply({"objects": [self.instructions(match[1], **o) for o in json.loads(body)["objects"]]})
        repo, action = re.match(r"/api/models/([^/]+/[^/]+)/(\w+)/", self.path).groups()
        if action == "branch":
            named = unquote(self.path.rpartition("/")[2])
            return self.reply({"error": "Invalid branch name"}, 400) if named.startswith("refs/") else self.reply({})
        if action == "preupload":
            modes = {file["path"]: "lfs" if is_large(file["path"]) else "regular" for file in json.loads(body)["files"]}
            return self.reply({"files": [{"path": p, "uploadMode": modes[p], "shouldIgnore": False} for p in modes]})
        return self.commit(repo, map(json.loads, body.splitlines()))

    def refused(self):
        found = [answer for part, answer in self.server.refusals.items() if part in self.path]
        for status, body, headers in found[:1]:
            self.reply(body, status, **headers)
        return bool(found)

    def validate(self, card):
        license = yaml.safe_load(card.split("---\n")[1]).get("license", "other")
        if license in LICENSES:
            return self.reply({})
        return self.reply({"errors": [{"message": f'"license" must be one of [{", ".join(LICENSES)}]'}]}, 400)

    def instructions(self, repo, oid, size):
        """How to upload a large file. One that the store has needs no action."""
        hub, answer = self.server, {"oid": oid, "size": size}
        if repo.endswith("/full"):
            return answer | {"error": {"code": 507, "message": "Storage quota exceeded"}}
        if oid in hub.store.objects:
            return answer
        upload = {"href": f"{hub.store.url}/{repo}/{oid}"}
        if size > PART:
            parts = {str(k + 1): f"{upload['href']}/{k + 1}" for k in range(math.ceil(size / PART))}
            upload = {"href": f"{hub.url}/lfs/complete", "header": {"chunk_size": str(PART), **parts}}
        return answer | {"actions": {"upload": upload, "verify": {"href": f"{hub.url}/lfs/verify"}}}

    def commit(self, repo, lines):
        hub = self.server
        files = dict(hub.commits[hub.history[repo][-1]]) if hub.history.get(repo) else {}  # the other files stay
        for line in lines:
            entry = line["value"]
            if line["key"] == "lfsFile":
                files[entry["path"]] = hub.store.objects[entry["oid"]]
            elif line["key"] == "file":
                if is_large(entry["path"]):
                    return self.reply({"error": "Binary files must go to large-file storage"}, 400)
                files[entry["path"]] = base64.b64decode(entry["content"])
        sha = hub.commit(repo, files)
        hub.revisions[sha] = unquote(self.path.rpartition("/")[2])
        return self.reply({"commitOid": sha, "commitUrl": f"{hub.url}/{repo}/commit/{sha}"})

    def do_GET(self):
        if self.refused():
            return None
        if about := re.match(r"/api/models/([^/]+/[^/]+)/revision/", self.path):  # older clients ask before a push
            return self.reply({"id": about[1], "xetEnabled": False})
        hub, match = self.server, re.match(r"/([^/]+/[^/]+)/resolve/([^/]+)/(.+)", self.path)
        if match is None or match[1] not in hub.history:
            return self.reply({}, 404, X_Error_Code="RepoNotFound")
        repo, revision, name = match.groups()
        if repo.endswith("/down"):
            return self.reply({}, 500)
        if hub.private.get(repo) and self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self.reply({}, 401, X_Error_Message="Invalid credentials in Authorization header")
        sha = hub.history[repo][-1] if revision == "main" else revision
        if sha not in hub.history[repo]:
            return self.reply({}, 404, X_Error_Code="RevisionNotFound")
        if name not in hub.commits[sha]:
            return self.reply({}, 404, X_Error_Code="EntryNotFound", X_Repo_Commit=sha)
        if repo.endswith("/moving") and self.command == "GET":
            hub.commit(repo, {})
        content = hub.commits[sha][name]
        if is_large(name):
            linked = {"X_Linked_Etag": f'"{digest(content)}"', "X_Linked_Size": len(content)}
            location = f"{hub.store.url}/{repo}/{digest(content)}"
            return self.reply(b"Found", 302, Location=location, X_Repo_Commit=sha, **linked)
        return self.reply(content, X_Repo_Commit=sha, ETag=f'"{hashlib.sha1(content).hexdigest()}"')

    do_HEAD = do_GET
