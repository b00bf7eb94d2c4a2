// The two ways to get the command without a checkout. Each must give a sandbox that works alone.

import assert from "node:assert/strict";
import { copyFile, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { type TestContext, test } from "node:test";
import { pathToFileURL } from "node:url";
import { install, platforms } from "./support/merchant.ts";
import { root, run, target } from "./support/process.ts";
import { startSandbox } from "./support/sandbox.ts";

test("cargo install --git, of the last commit", async (t) => {
  const { folder, cargo } = await scratch(t);
  const url = pathToFileURL(root).href;
  await cargo(["install", "--git", url, "shoplatch", "--locked", "--debug", "--root", folder]);
  await installsEverywhere(t, `${folder}/bin/shoplatch`);
});

test("the crates from cargo package", async (t) => {
  const { folder, cargo } = await scratch(t);
  // Building them together, below, verifies more than cargo's build of each alone, in far less time.
  await cargo(["package", "--workspace", "--locked", "--no-verify", "--allow-dirty"], root);

  const unpacked = `${folder}/unpacked`;
  await mkdir(unpacked);
  const patches = [];
  for (const file of await readdir(`${folder}/target/package`)) {
    const [, path, name] = file.match(/^((.*)-[\d.]+)\.crate$/) ?? [];
    if (!name) continue;
    // With the archive's fixed dates, cargo would take an earlier run's build for this one's.
    await run("tar", ["-xmzf", `${folder}/target/package/${file}`, "-C", unpacked]);
    patches.push(`${name} = { path = "${path}" }`);
  }

  // The patches stand in for a registry. The lock and profiles keep compiled dependencies usable.
  const manifest = await readFile(`${root}/Cargo.toml`, "utf8");
  const workspace = ["[workspace]", 'resolver = "3"', 'members = ["shoplatch-[0-9]*"]'];
  const profiles = manifest.slice(manifest.indexOf("[profile."));
  await writeFile(
    `${unpacked}/Cargo.toml`,
    [...workspace, "[patch.crates-io]", ...patches, profiles].join("\n"),
  );
  await copyFile(`${root}/Cargo.lock`, `${unpacked}/Cargo.lock`);
  await cargo(["build", "--package", "shoplatch"], unpacked);

  await rm(unpacked, { recursive: true });
  await installsEverywhere(t, `${folder}/target/debug/shoplatch`);
});

async function installsEverywhere(t: TestContext, command: string) {
  const sandbox = await startSandbox({ command, cwd: await emptyFolder(t) });
  t.after(sandbox.stop);
  assert.match(await (await fetch(sandbox.url)).text(), /<title>.*Shoplatch/);
  for (const platform of platforms) {
    await install(sandbox.url, platform, "demo");
  }
  const { shops } = await (await fetch(`${sandbox.url}/api/shops?status=active`)).json();
  const active = shops.map((shop: { platform: string }) => shop.platform);
  assert.deepEqual(active.sort(), platforms.toSorted());
}

/** A cargo that leaves its results in a new folder, and shares the workspace's compiled dependencies. */
async function scratch(t: TestContext) {
  const folder = await emptyFolder(t);
  const env = { CARGO_TARGET_DIR: `${folder}/target`, CARGO_BUILD_BUILD_DIR: target };
  return { folder, cargo: (args: string[], cwd = folder) => run("cargo", args, { cwd, env }) };
}

async function emptyFolder(t: TestContext): Promise<string> {
  const folder = await mkdtemp(`${tmpdir()}/shoplatch-packaging-`);
  t.after(() => rm(folder, { recursive: true }));
  return folder;
}
