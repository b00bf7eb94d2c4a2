// Installs in Chromium, with what merchants and their browsers do along the way.

import assert from "node:assert/strict";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { test } from "node:test";
import { chromium } from "playwright-core";
import { platforms } from "../support/merchant.ts";
import { decide, launchOptions, refused, Stage, welcomed } from "./support.ts";

const stage = new Stage();

for (const platform of platforms) {
  test(`an install on ${platform}, from the sandbox's page`, async (t) => {
    const page = await stage.tab(t);
    await page.goto(stage.sandbox.url);
    await page.locator(`button[value="${platform}"]`).first().click();
    await page.waitForURL(`${stage.sandbox.platforms}/**`);
    const [cookie, ...others] = await page.context().cookies(stage.sandbox.url);
    assert.deepEqual([cookie?.sameSite, cookie?.httpOnly, others], ["Lax", true, []]);

    const callback = await decide(page, "Install");
    assert.equal(await callback.request().headerValue("sec-fetch-site"), "cross-site");
    await welcomed(page, platform, "demo");
    assert.equal(await stage.status(platform, "demo"), "active");
    assert.deepEqual(await page.context().cookies(stage.sandbox.url), []);
  });
}

// One platform that sends `state` back, and one that does not.
for (const platform of ["shopify", "shopbase"] as const) {
  test(`a decline on ${platform} stores nothing, and offers to start again`, async (t) => {
    const page = await stage.tab(t);
    await stage.begin(page, platform, "unsure");
    await decide(page, "Decline");
    await refused(page, "consent_declined");
    assert.equal(await stage.status(platform, "unsure"), "unknown_shop");

    await page.getByRole("link", { name: "Start again" }).click();
    await decide(page, "Install");
    await welcomed(page, platform, "unsure");
  });

  for (const names of [
    ["left", "right"],
    ["twice", "twice"],
  ] as const) {
    test(`two tabs on ${platform} both finish: ${names.join(" and ")}`, async (t) => {
      const first = await stage.tab(t);
      const second = await first.context().newPage();
      await stage.begin(first, platform, names[0]);
      await stage.begin(second, platform, names[1]);
      for (const [page, name] of [
        [first, names[0]],
        [second, names[1]],
      ] as const) {
        await page.bringToFront();
        await decide(page, "Install");
        await welcomed(page, platform, name);
      }
    });
  }
}

test("an unticked scope is named, and consent mends the shop", async (t) => {
  const page = await stage.tab(t);
  await stage.begin(page, "shopify", "careful");
  await page.getByRole("checkbox", { name: "write_products" }).uncheck();
  await decide(page, "Install");
  await refused(page, "scopes_missing");
  assert.match(await page.locator("main").innerText(), /write_products/);
  assert.equal(await stage.status("shopify", "careful"), "needs_authorization");

  await page.getByRole("link", { name: "Start again" }).click();
  await decide(page, "Install");
  await welcomed(page, "shopify", "careful");
  assert.equal(await stage.status("shopify", "careful"), "active");
});

test("back and reload leave the token as it is", async (t) => {
  const page = await stage.tab(t);
  await stage.begin(page, "shopify", "restless");
  await page.reload();
  const callback = await decide(page, "Install");
  await welcomed(page, "shopify", "restless");
  const token = await stage.api("shopify", "restless", "/token");
  assert.ok(token.access_token);

  assert.equal((await page.reload())?.status(), 401, "the ticket works once");
  await page.goBack();
  assert.equal((await decide(page, "Install")).status(), 403);
  await refused(page, "no_cookie");
  assert.equal((await page.reload())?.status(), 403);
  assert.equal((await page.goto(callback.url()))?.status(), 403);
  assert.deepEqual(await stage.api("shopify", "restless", "/token"), token);

  await page.getByRole("link", { name: "Start again" }).click();
  await decide(page, "Install");
  await welcomed(page, "shopify", "restless");
});

test("when the platform fails at the callback, trying again finishes the install", async (t) => {
  const press = (action: string) => {
    const body = new URLSearchParams({ platform: "shopify", shop: "unlucky", action });
    return fetch(`${stage.sandbox.url}/sandbox/act`, { method: "POST", body, redirect: "manual" });
  };
  const page = await stage.tab(t);
  await stage.begin(page, "shopify", "unlucky");
  await press("fail");
  await decide(page, "Install");
  await refused(page, "platform_failed");
  await press("recover");
  await page.getByRole("link", { name: "Try again" }).click();
  await welcomed(page, "shopify", "unlucky");
});

test("blocked cookies give a page that says so, and no loop", async (t) => {
  // Chromium's own setting, "Don't allow sites to save data".
  const profile = await mkdtemp(path.join(tmpdir(), "shoplatch-profile-"));
  const preferences = { profile: { default_content_setting_values: { cookies: 2 } } };
  await mkdir(path.join(profile, "Default"));
  await writeFile(path.join(profile, "Default/Preferences"), JSON.stringify(preferences));
  const context = await chromium.launchPersistentContext(profile, launchOptions);
  t.after(async () => {
    await context.close();
    await rm(profile, { recursive: true, maxRetries: 3 });
  });

  const page = await context.newPage();
  const steps: string[] = [];
  page.on("request", (request) => {
    if (request.isNavigationRequest()) steps.push(path.basename(new URL(request.url()).pathname));
  });
  await stage.begin(page, "shopify", "private");
  await decide(page, "Install");
  await refused(page, "no_cookie");
  await page.waitForLoadState("networkidle");

  assert.deepEqual(steps, ["connect", "authorize", "authorize", "callback"]);
  assert.match(await page.locator("main").innerText(), /cookies are blocked.+Start again/s);
  assert.equal(await stage.status("shopify", "private"), "unknown_shop");
});
