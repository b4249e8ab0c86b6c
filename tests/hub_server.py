"""A hub on the loopback interface, with just the routes that the real client needs."""

import base64
import hashlib
import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "good-token"


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.private, self.history, self.commits = {}, {}, {}

    def commit(self, repo, files):
        sha = hashlib.sha1(f"{repo}{len(self.commits)}".encode()).hexdigest()
        self.commits[sha] = files
        self.history.setdefault(repo, []).append(sha)
        return sha


class Handler(BaseHTTPRequestHandler):
    """A repository's name chooses its fault: */down, */cut, or */moving, which gets a push after each read."""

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

    def do_POST(self):
        hub, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        if self.path == "/api/validate-yaml":
            return self.reply({})
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self.reply({"error": "Invalid credentials in Authorization header"}, 401)
        if self.path == "/api/repos/create":
            asked = json.loads(body)
            repo = f"{asked['organization']}/{asked['name']}"
            status = 409 if repo in hub.private else 200
            hub.private.setdefault(repo, asked.get("private") or asked.get("visibility") == "private")
            return self.reply({"url": f"{hub.url}/{repo}"}, status)
        repo, action = re.match(r"/api/models/([^/]+/[^/]+)/(\w+)/", self.path).groups()
        if action == "preupload":
            paths = [file["path"] for file in json.loads(body)["files"]]
            return self.reply({"files": [{"path": p, "uploadMode": "regular", "shouldIgnore": False} for p in paths]})
        entries = [line["value"] for line in map(json.loads, body.splitlines()) if line["key"] == "file"]
        sha = hub.commit(repo, {entry["path"]: base64.b64decode(entry["content"]) for entry in entries})
        return self.reply({"commitOid": sha, "commitUrl": f"{hub.url}/{repo}/commit/{sha}"})

    def do_GET(self):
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
        cut = repo.endswith("/cut") and name == "model.safetensors"
        return self.reply(content, cut=cut, X_Repo_Commit=sha, ETag=f'"{hashlib.sha1(content).hexdigest()}"')

    do_HEAD = do_GET
