// The manual, held to the code and to itself.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { STATUS_CODES } from "node:http";
import path from "node:path";
import { test } from "node:test";
import Slugger from "github-slugger";
import { marked, type Token } from "marked";
import { root, run } from "./support/process.ts";

const read = (file: string) => readFileSync(path.join(root, file), "utf8");
const matches = (text: string, pattern: RegExp) =>
  [...text.matchAll(pattern)].map((match) => match.slice(1).join(" "));

test("relative links in Markdown lead to a file, and to a heading in it", async () => {
  const links = (await tracked("*.md")).flatMap((file) =>
    tokens(file).flatMap((token) => targets(token).map((href) => ({ file, href }))),
  );
  const relative = links.filter(({ href }) => !/^[a-z]+:/.test(href));
  assert.ok(relative.length > 0);

  const broken = relative.filter(({ file, href }) => {
    const [name, anchor] = href.split("#").map(decodeURIComponent);
    const target = name ? path.join(path.dirname(file), name) : file;
    if (target.startsWith("..") || !existsSync(path.join(root, target))) return true;
    return anchor && target.endsWith(".md") && !anchors(target).includes(anchor);
  });
  assert.deepEqual(broken, []);
});

test("errors.md has each code with its status, and no other", () => {
  const codes = matches(read("shared/src/error.rs"), /^ +\w+ +([A-Z_]+) +"(\w+)"/gm);
  const documented = matches(read("docs/errors.md"), /^\| (\d{3}) \| `(\w+)` \|/gm).map((row) =>
    row.replace(/^\d+/, (status) => `${STATUS_CODES[status]}`.toUpperCase().replaceAll(" ", "_")),
  );
  assert.ok(codes.length > 0);
  assert.deepEqual(documented.sort(), codes.sort());
});

const mentions = [
  ["settings.md", "variable", ["shared/src", "functions"], /"(SHOPLATCH_[A-Z_]+)"/g],
  ["settings.md", "key of an app", ["shared/src/settings"], /self\.(?:text|flag|field)\("(\w+)"/g],
  ["events.md", "type of event", ["shared/src"], /"((?:shop|webhook)\.[a-z_]+)"/g],
  ["operations.md", "alarm", ["template.yaml"], /^ {2}(\w+Alarm):/gm],
  ["operations.md", "metric", ["template.yaml"], /\["Shoplatch", "(\w+)"/g],
] as const;

for (const [page, what, sources, pattern] of mentions) {
  test(`${page} names every ${what}`, async () => {
    const names = matches((await tracked(...sources)).map(read).join("\n"), pattern);
    assert.ok(names.length > 0);
    const text = read(`docs/${page}`);
    assert.deepEqual(
      names.filter((name) => !text.includes(`\`${name}\``)),
      [],
    );
  });
}

/** Committed or not yet, but not ignored. */
async function tracked(...patterns: string[]) {
  const options = ["-z", "--cached", "--others", "--exclude-standard"];
  const files = (await run("git", ["ls-files", ...options, "--", ...patterns])).split("\0");
  return files.filter((file) => file && existsSync(path.join(root, file)));
}

function tokens(file: string) {
  const all: Token[] = [];
  marked.walkTokens(marked.lexer(read(file)), (token) => void all.push(token));
  return all;
}

function targets(token: Token): string[] {
  if (token.type === "html") return matches(token.raw, /\b(?:href|src|srcset)="([^"]+)"/g);
  return token.type === "link" || token.type === "image" ? [token.href] : [];
}

function anchors(file: string) {
  const slugger = new Slugger();
  return tokens(file).flatMap((token) =>
    token.type === "heading" ? slugger.slug(token.text) : [],
  );
}
